#pragma once

#include <aofkit/aofdir/loader.h>

namespace aofkit::cli {

/// Which commands `cat` shows. A command must pass every test that is set.
struct CommandFilter {
  std::vector<std::string> names;
  std::optional<std::string> key_glob;
  std::optional<Db> db;
  std::optional<UnixTime> since;
  std::optional<UnixTime> until;

  [[nodiscard]] bool is_set() const { return !names.empty() || key_glob || db || since || until; }
  [[nodiscard]] bool accepts(const Command& command) const;
};

}  // namespace aofkit::cli
