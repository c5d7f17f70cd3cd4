#pragma once

#include "tests/support/scene.h"

namespace aofkit::testing {

/// One write path, and what may become of it.
struct Scenario {
  std::function<void(MemoryFileSystem&)> arrange;
  /// Is run again after each failure, and must then finish the work.
  std::function<void(MemoryFileSystem&)> act;
  /// The states that may be seen at any point. The last is the one after success.
  std::vector<std::string> states;
  std::function<std::string(MemoryFileSystem&)> observe = [](MemoryFileSystem& files) {
    return dataset(files);
  };
  /// What else must hold after success, whatever a power cut takes.
  std::function<bool(MemoryFileSystem&)> is_finished = [](MemoryFileSystem& /*files*/) {
    return true;
  };
  /// Off for work whose every retry leaves other files, which would take hours.
  bool crashes_retries = true;
};

/// Crashes at every operation, and again at every operation of the retry; and fails every operation
/// with EIO and ENOSPC. Each outcome is tried as it is and after every possible power cut. Returns
/// the first broken promise, or an empty string.
std::string sweep(const Scenario& scenario);

/// The files and folders whose syncs could be left out without `sweep` noticing.
std::vector<std::string> syncs_not_missed(const Scenario& scenario);

}  // namespace aofkit::testing
