#include <aofkit/archive/writer/archive_clock.h>

namespace aofkit {

ArchiveClock::ArchiveClock(const Clock& clock, const ClockMemory& memory)
    : clock_(&clock), line_{clock.boot_id()} {
  const ClockReading reading = read_clocks(clock);
  line_.boot_time = reading.boot_time() - step_since(memory, reading, line_.boot_id);
  is_recorded_ = memory.line && memory.line->boot_id == line_.boot_id;
}

Instant ArchiveClock::now() const {
  const ClockReading reading = read_clocks(*clock_);
  const Instant on_line = time_at(reading.uptime);
  return std::chrono::abs(reading.now - on_line) > kClockTolerance ? on_line : reading.now;
}

std::optional<ArchiveClock::Change> ArchiveClock::unrecorded_change() const {
  const Instant boot_time = read_clocks(*clock_).boot_time();
  const Duration step = boot_time - line_.boot_time;
  if (std::chrono::abs(step) > kClockTolerance) return Change{{line_.boot_id, boot_time}, step};
  return is_recorded_ ? std::nullopt : std::optional{Change{line_}};
}

void ArchiveClock::adopt(const Change& change) {
  line_ = change.line;
  is_recorded_ = true;
}

}  // namespace aofkit
