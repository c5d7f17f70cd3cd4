#pragma once

#include <algorithm>
#include <optional>

#include <aofkit/core/units.h>

namespace aofkit {

/// What becomes of the expiries of keys and hash fields. By default, nothing.
struct Deadlines {
  Instant horizon = Instant::min();            ///< What expires by then is gone.
  std::optional<Duration> shift = Duration{};  ///< Nothing removes every expiry.

  /// Expiries are in Unix milliseconds, as an RDB has them.
  [[nodiscard]] bool has_run_out(std::optional<std::int64_t> expiry) const {
    return expiry && Instant{Duration{*expiry}} <= horizon;
  }
  [[nodiscard]] std::optional<std::int64_t> moved(std::optional<std::int64_t> expiry) const {
    if (!expiry || !shift) return std::nullopt;
    // A client may set the largest expiry there is.
    return std::min(*expiry, Duration::max().count() - std::max<std::int64_t>(shift->count(), 0)) +
           shift->count();
  }

  bool operator==(const Deadlines&) const = default;
};

}  // namespace aofkit
