#include <aofkit/archive/replica/full_sync_gate.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// One failure may be bad luck, and is tried again at once.
constexpr BackoffSettings kFullSyncBackoff{.threshold = 2, .first_delay = 1min, .cap = 1h};
// A primary whose buffer overflows hangs up: right after the snapshot, or soon on a slow disk.
constexpr Duration kTrialTime = 10min;

}  // namespace

FullSyncGate::FullSyncGate(const Clock& clock)
    : clock_(&clock), backoff_(clock, kFullSyncBackoff) {}

std::string FullSyncGate::obstacle(const SyncOutlook& outlook) const {
  if (outlook.kind == SyncOutlook::Kind::partial) return {};
  // Where the primary does not say, only a snapshot that did not arrive foretells another.
  const bool is_certain = outlook.kind == SyncOutlook::Kind::full || is_unfinished_;
  // A snapshot takes from a quarter of the data's memory to all of it.
  const ByteCount estimate =
      outlook.dataset_memory ? *outlook.dataset_memory / 2 : outlook.last_base_size;
  const ByteCount needed = std::max(estimate, lacked_room_for_ + lacked_room_for_ / 10);
  if (is_certain && outlook.free_space < needed) {
    return fmt::format(
        "a full sync is needed, and the archive's disk has too little space: {} free, for a "
        "snapshot of at least {}",
        format_size(outlook.free_space), format_size(needed));
  }
  const bool is_another_primary = !is_unfinished_ && !outlook.primary_id.empty() &&
                                  !last_id_.empty() && outlook.primary_id != last_id_;
  if (backoff_.allows_try() || is_another_primary) return {};
  return fmt::format("{} have come to nothing, and each makes the primary fork; the next waits {}",
                     counted(backoff_.failures(), "full sync"), format_duration(backoff_.delay()));
}

void FullSyncGate::note_begun(std::string primary_id) {
  last_id_ = std::move(primary_id);
  is_on_trial_ = is_unfinished_ = true;
  lacked_room_for_ = 0;
}

void FullSyncGate::note_streaming() {
  const Duration uptime = clock_->uptime();
  if (!streaming_since_) streaming_since_ = uptime;
  is_unfinished_ = false;
  if (uptime - *streaming_since_ < kTrialTime) return;
  is_on_trial_ = false;
  backoff_.record_success();
}

void FullSyncGate::note_ended(ByteCount lacked_room_for) {
  streaming_since_.reset();
  lacked_room_for_ = std::max(lacked_room_for_, lacked_room_for);
  if (std::exchange(is_on_trial_, false)) backoff_.record_failure();
}

}  // namespace aofkit
