#pragma once

#include <variant>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/plan.h>

namespace aofkit {

struct Newest {};
/// Keeps every command stamped at or before this second.
struct AtTime {
  UnixTime time;
};
/// Stops before the command at this place, as `cat` prints it.
struct BeforePosition {
  std::string file;
  Offset offset;
};
/// Stops before the last command of this name, in any letter case and any generation.
struct BeforeLast {
  std::string command;
};

/// A cut that would fall inside a transaction falls before it.
using RestoreTarget = std::variant<Newest, AtTime, BeforePosition, BeforeLast>;

struct CopyOptions {
  bool dry_run = false;
  const Clock* clock = &wall_clock();
  Progress progress;
};

struct CopyResult {
  Plan plan;
  Path dir;  ///< The `dir` for a server to start on.
  ByteCount bytes = 0;
  std::uint64_t commands = 0;         ///< 0 in a dry run.
  Db highest_db;                      ///< A server with too few `databases` would merge data.
  std::optional<UnixTime> last_time;  ///< Of the last command that was kept.
  /// Its name, if the copy is a snapshot and no AOF. A server loads that with `appendonly no`.
  std::optional<std::string> snapshot;
};

/// Publishes one state of `source`, which may be live and is never changed, as a new server `dir`.
/// `destination` must be absent or empty. The copy is verified, and appears only when it is whole
/// and durable. A target that cannot be had throws a `refused` Error that says what can.
CopyResult restore(FileSystem& files, const Location& source, const Path& destination,
                   const RestoreTarget& target = Newest{}, const CopyOptions& options = {});

/// A backup is a restore of the newest state: it ends on a committed command.
inline CopyResult backup(FileSystem& files, const Location& source, const Path& destination,
                         const CopyOptions& options = {}) {
  return restore(files, source, destination, Newest{}, options);
}

}  // namespace aofkit
