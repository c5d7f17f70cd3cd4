#pragma once

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/archive/recover/key_writer.h>
#include <aofkit/archive/restore.h>
#include <aofkit/core/glob_set.h>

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

/// A restore point as one RDB.
struct PointData {
  Part snapshot;
  std::optional<UnixTime> time;
  KeySurvey heading;  ///< With no counts yet.
  std::vector<std::string> warnings;
};

/// Empty if they match every key.
GlobSet narrowing(const std::vector<std::string>& globs);

/// A replay can take long, so this finds a wrong URL or option first.
void require_recoverable(std::optional<UnixTime> time, const RecoverOptions& options);

/// The result lasts as long as `folder`.
PointData data_to_recover(FileSystem& files, const Location& source, const RestoreTarget& target,
                          const RecoverOptions& options, const PrivateFolder& folder);

/// Puts the keys that match into a live server. Each key changes in one step, so that a run which
/// was stopped can be made again. Throws a `refused` Error, with nothing changed, if no key
/// matches, the server cannot hold one, or the plan is declined.
RecoverResult recover(FileSystem& files, PointData data, const RecoverOptions& options);

}  // namespace aofkit
