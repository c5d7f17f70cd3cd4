#pragma once

#include <variant>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/server/scratch_options.h>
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
  std::vector<std::string>
      keys;  ///< Globs. If there are any, it must be able to change such a key.
  std::optional<Db> db;
};

/// Both ends are included. `SELECT`, `MULTI` and `EXEC` are in no range.
struct CommandRange {
  BeforePosition first;
  BeforePosition last;
  std::vector<std::string>
      keys;  ///< Globs. If there are any, only commands that can change such a key.
  std::optional<Db> db;
};

/// A cut that would fall inside a transaction falls before it.
using RestoreTarget = std::variant<Newest, AtTime, BeforePosition, BeforeLast>;

/// What becomes of the expiries of keys and hash fields.
enum class Expiry {
  keep,    ///< What has run out since the restore point is gone as soon as a server has it.
  resume,  ///< Each gets the time that it had left at the restore point.
  drop,
};

/// A command that a restore stops before, or leaves out.
struct ChosenCommand {
  std::string file;
  Offset offset;
  Db db;
  std::optional<UnixTime> time;
  std::string text;  ///< Its first words, safe to print.
};

struct CopyOptions {
  bool dry_run = false;
  const Clock* clock = &wall_clock();
  Progress progress;
  /// Commands to leave out, while all later ones stay. A gap after any of them is refused.
  std::vector<BeforePosition> without;
  std::optional<BeforeLast> without_last;
  Expiry expiry = Expiry::keep;  ///< Any other makes the copy one new snapshot.
  /// It carries out the commands for that, and shows which are rejected once one is left out.
  ScratchOptions scratch;
  bool allow_rejected = false;  ///< In that snapshot.
  /// A copy of a lone snapshot also gets an AOF with it as the base, since a server under
  /// `appendonly yes` would otherwise start empty.
  bool adds_aof = false;
  /// As `without`, for all the commands from one to another.
  std::vector<CommandRange> without_ranges;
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
  std::vector<ChosenCommand> chosen;
  bool source_has_history = false;  ///< It is an archive, or has older generations.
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
