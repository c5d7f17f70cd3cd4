#pragma once

#include <array>

#include <aofkit/core/quantities.h>

namespace aofkit {

/// No finer than a reader cares about: "3d4h", "2m5s", "1.2s", "250ms".
inline std::string format_roughly(Duration duration) {
  using namespace std::chrono_literals;
  constexpr std::array<std::pair<Duration, Duration>, 3> kSteps{{{24h, 1h}, {1h, 1min}, {10s, 1s}}};
  for (const auto& [from, unit] : kSteps) {
    if (duration >= from) return format_duration(duration - duration % unit);
  }
  if (duration < 1s || duration % 1s == 0s) return format_duration(duration);
  return std::to_string(duration / 1s) + '.' + std::to_string(duration % 1s / 100ms) + 's';
}

}  // namespace aofkit
