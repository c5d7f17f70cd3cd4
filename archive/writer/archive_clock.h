#pragma once

#include <aofkit/archive/timeline/clock_steps.h>

namespace aofkit {

/// The time that an archive's writer goes by. It is the wall clock's until that steps, and then
/// runs on by the uptime until the step has been recorded.
class ArchiveClock {
 public:
  /// The clock must outlive it.
  ArchiveClock(const Clock& clock, const ClockMemory& memory);

  [[nodiscard]] Instant now() const;
  /// What `now` said at this uptime.
  [[nodiscard]] Instant time_at(Duration uptime) const { return line_.boot_time + uptime; }

  [[nodiscard]] const ClockLine& line() const { return line_; }

  struct Change {
    ClockLine line;
    Duration step{};  ///< 0 if only the machine has restarted.
  };

  /// What the archive has yet to record, if anything.
  [[nodiscard]] std::optional<Change> unrecorded_change() const;
  void adopt(const Change& change);

 private:
  const Clock* clock_;
  ClockLine line_;
  bool is_recorded_ = false;
};

}  // namespace aofkit
