#pragma once

#include <aofkit/aofdir/loader.h>
#include <aofkit/core/glob_set.h>

namespace aofkit {

/// Which commands are wanted. A command must pass every test that is set.
struct CommandFilter {
  std::vector<std::string> names;
  GlobSet keys;  ///< A command passes if it can change such a key, whether or not it names it.
  std::optional<Db> db;  ///< A command passes if it runs there, or reaches it from another.
  std::optional<UnixTime> since;
  std::optional<UnixTime> until;
  std::function<bool(const Command&)> test;  ///< Any other. It comes last.

  [[nodiscard]] bool is_set() const {
    return !names.empty() || !keys.empty() || db || since || until || test;
  }
  /// Either its own name or the one that it is logged under will do.
  [[nodiscard]] bool accepts_name(const Part* part, std::string_view name) const;
  [[nodiscard]] bool accepts(const Command& command) const;
};

/// For a command that the table lacks. Without the redis.conf, only its form can show that.
bool may_be_renamed_flush(const Command& command);

}  // namespace aofkit
