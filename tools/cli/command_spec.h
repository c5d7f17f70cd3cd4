#pragma once

// Options are defined once, here. Parsing, --help, the man pages and completion all read this.

#include <string>
#include <string_view>
#include <vector>

namespace aofkit::cli {

struct OptionSpec {
  std::string_view name;
  /// Empty for a switch. `a|b` lists the only values allowed.
  std::string_view value;
  std::string_view help;
  bool repeats = false;
  std::string_view heading;  ///< Of the group that starts with it, if any.
};

using OptionSpecs = std::vector<OptionSpec>;

struct CommandSpec {
  std::string_view name;      ///< As typed, such as "aofctl check".
  std::string_view operands;  ///< Such as "PATH DEST". One in brackets may be left out.
  std::string_view summary;
  std::string_view description;  ///< Paragraphs, one to a line.
  OptionSpecs options;
  std::vector<std::string_view> examples;

  /// As in "[PATH]..." or "PATH KEY...".
  [[nodiscard]] bool repeats_operand() const { return operands.ends_with("..."); }
  [[nodiscard]] bool takes_several_paths() const {
    return repeats_operand() && !operands.ends_with("KEY...");
  }
};

OptionSpecs joined(std::initializer_list<OptionSpecs> groups);
/// The same, under a heading of their own in the help.
OptionSpecs under(std::string_view heading, std::initializer_list<OptionSpecs> groups);

std::string help_text(const CommandSpec& spec);

/// Breaks `text` into lines of up to 80 columns, all but the first indented by `indent`, which is
/// also the column that the first starts in.
std::string wrapped(std::string_view text, std::size_t indent);

/// "; did you mean X?" for the nearest of `known`, if one is near.
std::string suggestion(std::string_view typed, const std::vector<std::string>& known);

std::string_view version();

inline constexpr std::string_view kExitCodes =
    "0 done or sound; 1 damage that a plain repair mends; 2 wrong usage; 3 damage that needs a "
    "decision; 4 refused, and nothing changed; 5 could not be done.";

}  // namespace aofkit::cli
