#include <utility>

#include <aofkit/archive/restore/stamp_order.h>

namespace aofkit {

void StampOrder::add(UnixTime stamp, Instant modified) {
  const auto previous = std::exchange(previous_, stamp);
  // The clock showed the target again, as in 100, 160, 130 for a target of 140.
  if (is_past_the_cut_ && stamp <= target_) is_in_doubt_ = true;
  if (stamp <= target_ || std::exchange(is_past_the_cut_, true)) return;
  // The clock leapt beyond the file's own time, and so hides when later commands were written.
  const auto is_after_the_file = [modified](UnixTime time) {
    return time > modified + std::chrono::minutes{1};
  };
  if (previous && *previous < target_ && !is_after_the_file(*previous) &&
      is_after_the_file(stamp)) {
    is_in_doubt_ = true;
  }
}

}  // namespace aofkit
