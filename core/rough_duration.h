#pragma once

#include <array>

#include <aofkit/core/quantities.h>

namespace aofkit {

/// Its two largest units, and none below a second unless it is under ten: "3d4h", "2m5s",
/// "1s200ms".
inline std::string format_roughly(Duration duration) {
  using namespace std::chrono_literals;
  constexpr std::array<std::pair<Duration, Duration>, 4> kSteps{
      {{24h, 1h}, {1h, 1min}, {10s, 1s}, {1s, 100ms}}};
  for (const auto& [from, unit] : kSteps) {
    if (duration >= from) return format_duration(duration - duration % unit);
  }
  return format_duration(duration);
}

}  // namespace aofkit
