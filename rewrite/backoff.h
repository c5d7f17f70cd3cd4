#pragma once

#include <optional>

#include <aofkit/aofdir/io/clock.h>

namespace aofkit {

/// The defaults are Redis's: from the third failure in a row, a minute, which doubles up to an
/// hour.
struct BackoffSettings {
  std::uint64_t threshold = 3;
  Duration first_delay = std::chrono::minutes{1};
  Duration cap = std::chrono::hours{1};
};

/// Holds back something that keeps failing. The clock must outlive it.
class Backoff {
 public:
  explicit Backoff(const Clock& clock, BackoffSettings settings = {})
      : clock_(&clock), settings_(settings) {}

  void record_failure() { restore(failures_ + 1, clock_->now()); }
  void record_success() { failures_ = 0; }
  /// Carries on from failures that happened before this object was made.
  void restore(std::uint64_t failures, Instant last_failure);
  /// The failures so far stay.
  void change_settings(BackoffSettings settings) { settings_ = settings; }

  [[nodiscard]] std::uint64_t failures() const { return failures_; }
  /// How long after the last failure the next try must wait.
  [[nodiscard]] Duration delay() const;
  /// Nothing below the threshold.
  [[nodiscard]] std::optional<Instant> next_try() const;
  [[nodiscard]] bool allows_try() const;

 private:
  const Clock* clock_;
  BackoffSettings settings_;
  std::uint64_t failures_ = 0;
  Instant last_failure_;
  Duration uptime_at_failure_{};
};

}  // namespace aofkit
