#pragma once

// The one place that spells out aofctl's command lines.

#include <aofkit/aofdir/location.h>
#include <aofkit/core/format.h>

namespace aofkit {

/// What a command line is about: an AOF as the user named it, or one file or folder.
class Operand {
 public:
  /// None, for advice that only mentions a verb.
  Operand() = default;
  Operand(const Location& location) : words_(location.arguments) {}
  explicit Operand(const Path& path, const Names& names = {});

  /// Quoted for a shell.
  [[nodiscard]] const std::string& words() const { return words_; }

 private:
  std::string words_;
};

enum class Cure {
  inspect,
  check,
  check_target,
  trial,
  repair,
  cut,
  salvage,
  undo,
  convert,      ///< Its value is the server.
  drop_module,  ///< Its value is the name, as for the next.
  drop_command,
  repair_from_rdb,
  upgrade,
  upgrade_from_rdb,
  undo_upgrade,
  rewrite_live,
  gc,
  cat_history,
  restore,
  restore_to,  ///< Its value is the time.
  backup_to,   ///< Its value is the store.
  recover,
  recover_all,  ///< Its value is the server, with its options.
  revert,
  export_commands,
  export_for,  ///< Its value is the server.
};

/// A command that gets the user further.
struct Remedy {
  Cure cure = Cure::check;
  Operand operand;
  std::string value;

  [[nodiscard]] std::string text() const;
};

/// Those of its names that are not the defaults.
Names own_names_of(const Location& location);
/// The options that give these names, each after a space. A server and aofkit spell them alike.
std::string name_flags(const Names& names);

/// The redis.conf lines that turn a server with the names `had` to those `wanted`. A name that is
/// empty in `wanted` does not matter.
std::vector<std::string> settings_for(const Names& wanted, const Names& had);

/// A shell command that adds these lines to the location's redis.conf, where they overrule others.
std::string command_to_set(const Location& location, const std::vector<std::string>& lines);

/// How to make that change.
std::string advice_to_name(const Location& location, const Names& wanted, const Names& had);
Names names_of(const Location& location);
/// Of an AOF under other names in the same `dir`: its manifest, or the single file.
Path path_of_other_aof(const Location& location, const Names& other);

}  // namespace aofkit

template <>
struct fmt::formatter<aofkit::Remedy> : fmt::formatter<fmt::string_view> {
  auto format(const aofkit::Remedy& remedy, format_context& out) const {
    return fmt::formatter<fmt::string_view>::format(remedy.text(), out);
  }
};
