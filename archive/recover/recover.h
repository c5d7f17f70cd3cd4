#pragma once

#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/recover/compare_and_set.h>

namespace aofkit {

/// What `recover` and `revert` share.
struct LiveOptions {
  Endpoint into;
  KeyChoice keys;
  std::string prefix;
  Path save_to;      ///< The folder for the values that are replaced.
  CopyOptions copy;  ///< It leaves no command out.
  /// Is shown the plan before anything changes, and may decline it.
  std::function<bool(const Plan&)> confirm;

  /// Throws a `refused` Error if the plan is declined.
  void require_consent(const Plan& plan) const;
};

/// How the keys of the restore point stand to the live ones.
struct KeySurvey {
  std::string as_of;  ///< Such as "the state at 2026-12-21T14:00:00Z".
  std::vector<ChosenCommand> chosen;
  KeyCount missing;
  KeyCount different;
  KeyCount same;
  KeyCount expired;  ///< Since the restore point, so that they are not put back.
  /// Those that only the live server has. It is asked only if keys are to be replaced or deleted.
  std::optional<KeyCount> extra;
};

struct RecoverOptions {
  LiveOptions live;
  bool replace = false;
  bool deletes_extra = false;
  std::optional<Db> into_db;
  bool brings_functions = false;
  std::function<void(const KeySurvey&)> on_survey;
  /// Before the first key is replaced.
  std::function<void(const Path& saved_in)> on_saved;
};

struct RecoverResult {
  Plan plan;
  KeySurvey survey;
  std::vector<std::pair<Db, std::string>> different_keys;
  KeyCount written_later;  ///< To be replaced or deleted, though the source never had their values.
  KeyCount added;
  KeyCount replaced;
  KeyCount deleted;
  KeyCount conflicts;  ///< They are left alone.
  KeyCount failed;
  std::size_t libraries = 0;  ///< That are loaded or replaced.
  std::optional<Path> saved_in;
};

/// Puts the keys that match into a live server. Each key changes in one step, so that a run which
/// was stopped can be made again. Throws a `refused` Error, with nothing changed, if no key
/// matches, the server cannot hold one, or the plan is declined.
RecoverResult recover(const HistoryReader& source, const RestoreTarget& target,
                      const RecoverOptions& options);

}  // namespace aofkit
