#pragma once

#include <aofkit/archive/history/history_reader.h>
#include <aofkit/core/plan.h>

namespace aofkit {

struct SettingsRestore {
  std::string member;
  std::optional<UnixTime> second;  ///< Without one, the newest.
  Location place;
  bool dry_run = false;
};

/// Writes redis.conf and users.acl as they were then, if they were kept, and not over a file that
/// is there. Adds its steps to `plan`, and what fails to the warnings, since the data does without.
void restore_settings(const HistoryReader& source, const SettingsRestore& wanted, Plan& plan);

}  // namespace aofkit
