#pragma once

#include <aofkit/archive/recover/key_writer.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// How the keys of the restore point stand to the live ones.
struct KeySurvey {
  std::string as_of;  ///< Such as "the state at 2026-12-21T14:00:00Z".
  std::vector<ChosenCommand> chosen;
  KeyCount missing;
  KeyCount different;
  KeyCount same;
  KeyCount expired;  ///< Since the restore point, so that they are not put back.
};

struct RecoverOptions {
  Endpoint into;
  std::vector<std::string> keys;  ///< Globs.
  std::optional<Db> db;
  bool replace = false;
  std::string prefix;
  Path save_to;      ///< The folder for the values that are replaced.
  CopyOptions copy;  ///< It leaves no command out.
  std::function<void(const KeySurvey&)> on_survey;
  /// Is shown the plan before anything changes, and may decline it.
  std::function<bool(const Plan&)> confirm;
  /// Before the first key is replaced.
  std::function<void(const Path& saved_in)> on_saved;
};

struct RecoverResult {
  Plan plan;
  KeySurvey survey;
  Written written;
  std::optional<Path> saved_in;
};

/// Puts the keys that match, as of `target`, into a live server. Each key changes in one step, so
/// that a run which was stopped can be made again. Throws a `refused` Error, with nothing changed,
/// if no key matches, the server cannot hold one, or the plan is declined.
RecoverResult recover(FileSystem& files, const Location& source, const RestoreTarget& target,
                      const RecoverOptions& options);

/// The same for data that is already one RDB, as of `then`. `heading` describes it.
RecoverResult recover_from_snapshot(FileSystem& files, const Part& snapshot,
                                    std::optional<UnixTime> then, KeySurvey heading,
                                    std::vector<std::string> warnings,
                                    const RecoverOptions& options);

}  // namespace aofkit
