#pragma once

#include <aofkit/archive/recover/recover.h>

// Takes a stretch of time back in a live server. docs/past.md has the rules.
namespace aofkit {

struct RevertResult;

struct RevertOptions {
  LiveOptions live;
  TimeRange seconds;
  std::vector<std::string> commands;  ///< Globs. If there are any, only these are taken back.
  bool replays_additions = false;
  bool splits_transactions = false;
  /// Before the plan is confirmed.
  std::function<void(const RevertResult&)> on_plan;
  /// Before the first key is written. A `revert` of that second of that file takes this one back.
  std::function<void(const Path& saved_in, UnixTime second)> on_saved;
};

enum class ConflictKind {
  written_since,  ///< Its detail is the command, if the source has it.
  added_to,
  rejected,  ///< A server would reject a later addition on the old value.
  expired,
  tied,  ///< Its detail is the key that it was written together with.
  keeps_changing,
  unguarded,
};

/// A key that is left alone.
struct Conflict {
  Db db;
  std::string key;
  ConflictKind kind = ConflictKind::written_since;
  std::string detail;
};

/// Of what was done or, in a dry run, would be.
struct RevertResult {
  Plan plan;
  TimeRange seconds;
  KeyCount restored;
  KeyCount revived;  ///< They were not there.
  KeyCount deleted;
  KeyCount replayed;  ///< They have their old values with the later additions.
  KeyCount done;      ///< They were as they should be.
  KeyCount copied;    ///< Old values beside conflicts.
  KeyCount failed;
  std::vector<Conflict> conflicts;
  std::optional<Path> saved_in;
  UnixTime saved_second;
};

/// It can be run again. Throws a `refused` Error, with nothing changed, if the source lacks some of
/// the stretch, the server cannot hold a value, its user may not write one, or the plan is
/// declined.
RevertResult revert(const HistoryReader& source, const RevertOptions& options);

/// A short sentence without the key's name.
std::string describe_conflict(const Conflict& conflict);

}  // namespace aofkit
