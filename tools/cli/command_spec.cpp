#include "tools/cli/command_spec.h"

#include <algorithm>
#include <numeric>

#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

constexpr std::size_t kWidth = 80;
constexpr std::size_t kHelpColumn = 28;

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), std::size_t{0});
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t best =
          std::min({row[i] + 1, row[i - 1] + 1, diagonal + (letter == to[i - 1] ? 0U : 1U)});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

}  // namespace

OptionSpecs joined(std::initializer_list<OptionSpecs> groups) {
  OptionSpecs all;
  for (const OptionSpecs& group : groups) all.insert(all.end(), group.begin(), group.end());
  return all;
}

OptionSpecs under(std::string_view heading, std::initializer_list<OptionSpecs> groups) {
  OptionSpecs all = joined(groups);
  all.front().heading = heading;
  return all;
}

std::string wrapped(std::string_view text, std::size_t indent) {
  std::string out;
  std::size_t column = indent;
  for (const std::string_view word : split(text, ' ')) {
    if (column > indent && column + 1 + word.size() > kWidth) {
      out += '\n' + std::string(indent, ' ');
      column = indent;
    } else if (column > indent) {
      out += ' ';
      ++column;
    }
    out += word;
    column += word.size();
  }
  return out + '\n';
}

std::string help_text(const CommandSpec& spec) {
  std::string out = fmt::format("Usage: {} [OPTIONS] {}\n\n{}", spec.name, spec.operands,
                                wrapped(fmt::format("{}.", spec.summary), 0));
  for (const std::string_view paragraph : split(spec.description, '\n')) {
    out += '\n' + wrapped(paragraph, 0);
  }
  if (spec.options.front().heading.empty()) out += "\nOptions:\n";
  for (const OptionSpec& option : spec.options) {
    if (!option.heading.empty()) out += fmt::format("\n{}:\n", option.heading);
    const std::string form =
        fmt::format("  --{}{}{}", option.name, option.value.empty() ? "" : " ", option.value);
    out += form + (form.size() + 2 > kHelpColumn ? '\n' + std::string(kHelpColumn, ' ')
                                                 : std::string(kHelpColumn - form.size(), ' '));
    out += wrapped(option.help, kHelpColumn);
  }
  out += spec.examples.size() > 1 ? "\nExamples:\n" : "\nExample:\n";
  for (const std::string_view example : spec.examples) out += fmt::format("  {}\n", example);
  return out;
}

std::string suggestion(std::string_view typed, const std::vector<std::string>& known) {
  typed = typed.substr(0, 64);
  const auto distance = [typed](const std::string& candidate) {
    return edit_distance(typed, candidate);
  };
  const std::size_t letters = typed.size() - (typed.starts_with("--") ? 2 : 0);
  const std::size_t most_edits = letters < 4 ? 1 : std::max<std::size_t>(2, letters / 4);
  const auto nearest = std::ranges::min_element(known, {}, distance);
  if (nearest == known.end() || distance(*nearest) > most_edits) {
    return "";
  }
  return fmt::format("; did you mean {}?", *nearest);
}

std::string_view version() { return AOFKIT_VERSION; }

}  // namespace aofkit::cli
