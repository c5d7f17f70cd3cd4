#include <aofkit/archive/timeline/clock_steps.h>

namespace aofkit {

using namespace std::chrono_literals;

ClockReading read_clocks(const Clock& clock) {
  constexpr int kTries = 100;
  for (int tries = 1;; ++tries) {
    const Duration before = clock.uptime();
    const ClockReading reading{clock.now(), clock.uptime()};
    if (std::chrono::abs(reading.uptime - before) <= 20ms || tries == kTries) return reading;
  }
}

Duration step_since(const ClockMemory& memory, ClockReading reading, const std::string& boot_id) {
  constexpr Duration kOrdinaryReboot = 5min;
  const bool is_same_boot = memory.line && !boot_id.empty() && memory.line->boot_id == boot_id;
  Duration step = is_same_boot ? reading.boot_time() - memory.line->boot_time : Duration{};
  if (memory.through) {
    const Duration machine_was_down = reading.boot_time() - *memory.through;
    if (!is_same_boot && machine_was_down > kOrdinaryReboot) step = machine_was_down;
    // Whatever else is known, the present cannot precede what has been archived.
    step = std::min(step, reading.now - *memory.through);
  }
  return std::chrono::abs(step) > kClockTolerance ? step : Duration{};
}

}  // namespace aofkit
