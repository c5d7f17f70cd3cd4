#pragma once

#include <string>

#include <aofkit/core/units.h>

namespace aofkit {

/// The wall clock, injected so that tests can set it.
class Clock {
 public:
  virtual ~Clock() = default;
  [[nodiscard]] virtual Instant now() const = 0;

  /// The time since the machine started, which no one can set, and a word that names this start.
  /// They show when `now` has been stepped. A clock without them is taken never to step.
  [[nodiscard]] virtual Duration uptime() const { return now().time_since_epoch(); }
  [[nodiscard]] virtual std::string boot_id() const { return "none"; }
};

const Clock& wall_clock();

}  // namespace aofkit
