#include "tools/aofd/status.h"

#include <aofkit/aofdir/locate/generations.h>

namespace aofkit::cli {

const View* DaemonStatus::whole_view() const {
  const auto& view = directory.view;
  return view && !view->parts.empty() && is_whole(view->parts) ? &*view : nullptr;
}

std::optional<double> DaemonStatus::growth() const {
  if (whole_view() == nullptr) return std::nullopt;
  return growth_percentage(total_size(whole_view()->parts),
                           rewrite.baseline.value_or(directory.baseline));
}

Duration DaemonStatus::archive_lag() const {
  const ClockReading complete_at = archive ? archive->last_success.value_or(started) : now;
  return std::max(now.uptime - complete_at.uptime, Duration{});
}

Duration DaemonStatus::store_lag() const {
  const ClockReading complete_at = store ? store->last_success.value_or(started) : now;
  return std::max(now.uptime - complete_at.uptime, Duration{});
}

}  // namespace aofkit::cli
