#include "tools/aofd/status.h"

#include <aofkit/aofdir/locate/generations.h>

namespace aofkit::cli {

namespace {

/// Nothing, for what has never happened, is earlier than any time.
void keep_earlier(std::optional<ClockReading>& sum, const std::optional<ClockReading>& own) {
  if (sum && (!own || own->uptime < sum->uptime)) sum = own;
}

void add_bytes(std::optional<ByteCount>& sum, std::optional<ByteCount> own) {
  sum = sum && own ? std::optional{*sum + *own} : std::nullopt;
}

void add_shard(DaemonStatus& whole, const DaemonStatus& shard) {
  whole.directory.rewrites += shard.directory.rewrites;
  const RewriteStatus sum = whole.rewrite;
  // The shard that is worst off stands for all.
  if (shard.rewrite.consecutive_failures > sum.consecutive_failures) whole.rewrite = shard.rewrite;
  whole.rewrite.in_progress =
      sum.in_progress.value_or(false) || shard.rewrite.in_progress.value_or(false);
  whole.rewrite.failures = sum.failures + shard.rewrite.failures;
  whole.rewrite.last_success = std::min(sum.last_success, shard.rewrite.last_success);
  if (whole.archive_growth && shard.archive_growth) {
    whole.archive_growth->bytes_per_second += shard.archive_growth->bytes_per_second;
    whole.archive_growth->measured_over =
        std::min(whole.archive_growth->measured_over, shard.archive_growth->measured_over);
  }
  whole.archive->is_connected =
      *whole.archive->is_connected && shard.archive->is_connected.value_or(false);
  add_bytes(whole.archive->lag_bytes, shard.archive->lag_bytes);
  if (whole.contents && shard.contents) {
    whole.contents->gaps += shard.contents->gaps;
    whole.contents->generations += shard.contents->generations;
    whole.contents->size += shard.contents->size;
  }
  if (!whole.store) return;
  add_bytes(whole.store->lag_bytes, shard.store->lag_bytes);
  keep_earlier(whole.store->last_success, shard.store->last_success);
  whole.store->objects += shard.store->objects;
  whole.store->stored_bytes += shard.store->stored_bytes;
}

}  // namespace

void add_up_shards(DaemonStatus& status) {
  status.directory.rewrites = 0;
  status.rewrite.last_success = status.now.now;
  status.archive->is_connected = !status.shards.empty();
  status.archive->lag_bytes = 0;
  if (status.contents) {
    const TimeSet& window = status.contents->restorable = status.cluster->restorable;
    status.contents->newest = window.empty() ? std::nullopt : std::optional{window.back().to};
    status.contents->gaps = status.contents->generations = 0;
  }
  for (const ShardStatus& shard : status.shards) {
    if (shard.own && shard.standing.record.may_hold_keys()) add_shard(status, *shard.own);
  }
}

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

std::optional<DiskOutlook> DaemonStatus::disk_outlook() const {
  if (!contents || !archive_growth || !archive_free_bytes) return std::nullopt;
  // Only a limit on the size drops history that has not been shipped.
  const bool is_held_up = store && !store->problem.empty();
  return outlook_for(*contents, *archive_growth, *archive_free_bytes,
                     is_held_up && !retention.keep_size ? Retention{} : retention, now.now);
}

Duration DaemonStatus::store_lag() const {
  const ClockReading complete_at = store ? store->last_success.value_or(started) : now;
  return std::max(now.uptime - complete_at.uptime, Duration{});
}

}  // namespace aofkit::cli
