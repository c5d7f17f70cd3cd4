#pragma once

// Telling a step of the wall clock from time that has passed.

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

/// Less than this is no step: times are right to the second.
inline constexpr Duration kClockTolerance = std::chrono::milliseconds{500};

struct ClockReading {
  Instant now;
  Duration uptime{};

  [[nodiscard]] Instant boot_time() const { return now - uptime; }
};

/// Both clocks at one moment, however the thread is scheduled.
ClockReading read_clocks(const Clock& clock);

/// What an archive last knew of the clock.
struct ClockMemory {
  std::optional<ClockLine> line;
  std::optional<Instant> through;
};

/// By how much the wall clock has been stepped since; 0 if it has not.
///
/// Across a restart of the machine no uptime can vouch for the time in between. A long such time
/// counts as a step, since a wrong hardware clock looks just the same.
Duration step_since(const ClockMemory& memory, ClockReading reading, const std::string& boot_id);

}  // namespace aofkit
