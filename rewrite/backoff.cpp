#include <algorithm>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/rewrite/backoff.h>

namespace aofkit {

void Backoff::restore(std::uint64_t failures, Instant last_failure) {
  failures_ = failures;
  const Instant now = clock_->now();
  last_failure_ = std::min(last_failure, now);
  uptime_at_failure_ = clock_->uptime() - (now - last_failure_);
}

Duration Backoff::delay() const {
  if (failures_ == 0 || failures_ < settings_.threshold || settings_.first_delay <= Duration{}) {
    return {};
  }
  return doubled(settings_.first_delay, failures_ - std::max<std::uint64_t>(settings_.threshold, 1),
                 settings_.cap);
}

std::optional<Instant> Backoff::next_try() const {
  return delay() == Duration{} ? std::nullopt : std::optional{last_failure_ + delay()};
}

bool Backoff::allows_try() const {
  // A clock that has no uptime of its own can go back, which must not hold the next try for long.
  return std::chrono::abs(clock_->uptime() - uptime_at_failure_) >= delay();
}

}  // namespace aofkit
