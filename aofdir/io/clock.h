#pragma once

#include <aofkit/core/units.h>

namespace aofkit {

/// The wall clock, injected so that tests can set it.
class Clock {
 public:
  virtual ~Clock() = default;
  [[nodiscard]] virtual Instant now() const = 0;
};

const Clock& wall_clock();

}  // namespace aofkit
