#include "tests/support/sweep.h"

#include <algorithm>
#include <cerrno>

#include <aofkit/core/format.h>

namespace aofkit::testing {
namespace {

// A sanitizer makes a sweep twenty times slower, and crashing the retry runs no new code for it to
// watch.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr bool kCrashesRetries = false;
#else
constexpr bool kCrashesRetries = true;
#endif

struct BrokenPromise : std::runtime_error {
  using std::runtime_error::runtime_error;
};

bool changes_nothing(const std::string& operation) {
  return std::ranges::any_of(std::array{"read ", "stat ", "list ", "open ", "lock "},
                             [&](const char* kind) { return operation.starts_with(kind); });
}

class Sweeper {
 public:
  explicit Sweeper(const Scenario& scenario) : scenario_(scenario) {}

  void run(const MemoryFileSystem& start) {
    const std::vector<std::string> operations = finish(start, "the first run");
    for (std::size_t at = 0; at < operations.size(); ++at) {
      for (const int error : {0, EIO, ENOSPC}) {
        try_fault(start, {at, error}, fmt::format("errno {} at {} ({})", error, at, operations[at]),
                  kCrashesRetries && scenario_.crashes_retries && error == 0);
      }
      if (operations[at].starts_with("rename ")) {
        try_fault(start, {at, EIO, true}, "a false error at " + operations[at], false);
      }
    }
  }

 private:
  /// The state as the next process finds it, and then each that a power cut could leave.
  static void for_each_outcome(const MemoryFileSystem& files,
                               const std::function<void(MemoryFileSystem&, const char*)>& visit) {
    MemoryFileSystem as_it_is{files};
    visit(as_it_is, "");
    files.for_each_power_cut(
        [&visit](MemoryFileSystem& survivor) { visit(survivor, ", then a power cut"); });
  }

  void require_allowed(MemoryFileSystem& files, bool succeeded, const std::string& story) const {
    const std::string state = scenario_.observe(files);
    if (succeeded ? state != scenario_.states.back()
                  : std::ranges::count(scenario_.states, state) == 0) {
      throw BrokenPromise{
          fmt::format("{}{}: the state is '{}'", story, succeeded ? ", after success" : "", state)};
    }
  }

  bool succeeds(MemoryFileSystem& files) const {
    try {
      return !error_of([&] { scenario_.act(files); });
    } catch (const Crash&) {
      return false;
    }
  }

  /// Runs to the end with no fault, and returns the operations that it took.
  std::vector<std::string> finish(const MemoryFileSystem& start, const std::string& story) {
    MemoryFileSystem files{start};
    if (const auto error = error_of([&] { scenario_.act(files); })) {
      throw BrokenPromise{fmt::format("{}: {}", story, error->what())};
    }
    for_each_outcome(files, [&](MemoryFileSystem& outcome, const char* how) {
      if (!finished_.insert(outcome.signature()).second) return;
      require_allowed(outcome, true, story + how);
      if (!scenario_.is_finished(outcome)) {
        throw BrokenPromise{story + how + ": the work is not finished"};
      }
    });
    return files.operations();
  }

  void try_fault(const MemoryFileSystem& start, Fault fault, const std::string& story,
                 bool crash_the_retry) {
    MemoryFileSystem files{start};
    files.inject(fault);
    const bool succeeded = succeeds(files) && fault.error != 0;
    for_each_outcome(files, [&](MemoryFileSystem& outcome, const char* how) {
      const std::string signature = outcome.signature();
      if (succeeded) require_allowed(outcome, true, story + how);
      const bool is_new = retried_.insert(signature).second;
      if (!is_new && !(crash_the_retry && !crashed_again_.contains(signature))) return;
      require_allowed(outcome, false, story + how);
      const std::vector<std::string> retry = finish(outcome, story + how + ", then a retry");
      if (!crash_the_retry || !crashed_again_.insert(signature).second) return;
      // A crash at an operation that changes nothing leaves what one at the next operation does.
      for (std::size_t at = 0; at < retry.size(); ++at) {
        if (!changes_nothing(retry[at])) {
          try_fault(outcome, {at},
                    fmt::format("{}{}, then a crash of the retry at {}", story, how, retry[at]),
                    false);
        }
      }
    });
  }

  const Scenario& scenario_;
  // The states that have been judged already, by their signatures.
  std::set<std::string> finished_;
  std::set<std::string> retried_;
  std::set<std::string> crashed_again_;
};

std::string sweep_from(const Scenario& scenario, const MemoryFileSystem& start) {
  try {
    Sweeper{scenario}.run(start);
    return "";
  } catch (const BrokenPromise& broken) {
    return broken.what();
  }
}

}  // namespace

std::string sweep(const Scenario& scenario) {
  MemoryFileSystem start;
  scenario.arrange(start);
  return sweep_from(scenario, start);
}

std::vector<std::string> syncs_not_missed(const Scenario& scenario) {
  MemoryFileSystem start;
  scenario.arrange(start);
  MemoryFileSystem rehearsal{start};
  scenario.act(rehearsal);
  std::set<std::string> synced;
  for (const std::string& operation : rehearsal.operations()) {
    if (operation.starts_with("sync ")) synced.insert(operation.substr(5));
  }
  if (synced.empty()) return {"nothing is synced at all"};
  std::vector<std::string> not_missed;
  for (const std::string& path : synced) {
    MemoryFileSystem careless{start};
    careless.skip_syncs_of(path);
    if (sweep_from(scenario, careless).empty()) not_missed.push_back(path);
  }
  return not_missed;
}

}  // namespace aofkit::testing
