#pragma once

// Which databases the chosen keys are in, and whether they can share one.

#include <aofkit/archive/past/key_comparison.h>

namespace aofkit {

using KeysByDatabase = std::map<Db, std::uint64_t>;

KeysByDatabase count_keys(const Part& snapshot, const KeyChoice& keys, const Progress& progress);

/// Such as "5 keys in database 0 and 1 key in database 3".
std::string describe_databases(const KeysByDatabase& counts);

/// For a place that has only database 0, or too few for these.
[[noreturn]] void throw_lacks_databases(const std::string& cause, const KeysByDatabase& counts,
                                        ErrorKind kind = ErrorKind::refused);

/// A name that two origins have.
struct SharedName {
  std::string name;
  std::uint64_t first = 0;
  std::uint64_t second = 0;
};

/// Is given each key, with a number for where it comes from and one for where it is to go.
using OnName = std::function<void(std::uint64_t origin, Db place, std::string_view name)>;

/// In a few megabytes. `walk` is called once, or twice.
std::optional<SharedName> find_shared_name(const std::function<void(const OnName&)>& walk);

/// Throws a `refused` Error if two of the chosen keys have one name.
void require_one_database(const Part& snapshot, const KeyChoice& keys, const Progress& progress);

}  // namespace aofkit
