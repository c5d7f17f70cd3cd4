#include "tools/aofd/status.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit::cli {

namespace {

GenerationSummary summary_of(const GenerationTimes& generation) {
  const Part& base = generation.parts.front();
  return {base.entry.file,         generation.ranges, total_size(generation.parts), base.size(),
          generation.break_reason, time_taken(base),  base.entry.seq <= Seq{1}};
}

constexpr Duration kShortestSample = std::chrono::seconds{3};
constexpr double kCenturyInSeconds = 100 * 365 * 86400.0;

std::optional<SizeSample> earliest_sample(const ArchiveContents& contents,
                                          const std::optional<SizeSample>& caught_up) {
  const std::vector<GenerationSummary>& all = contents.timeline;
  if (all.empty()) return std::nullopt;
  const bool is_comparable = caught_up && caught_up->oldest_generation == all.front().file;
  // Only the first generation that an archive ever had can hold a backlog.
  const std::size_t first = all.front().is_first_ever && all.size() > 1 && !is_comparable ? 1 : 0;
  if (is_comparable && all.front().is_first_ever) return caught_up;
  if (!all[first].taken) return is_comparable ? caught_up : std::nullopt;
  return SizeSample{*all[first].taken, all[first].base_size + (first > 0 ? all.front().size : 0)};
}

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
  for (std::size_t index = 0; index < whole.stores.size(); ++index) {
    add_shipping(whole.stores[index], shard.stores.at(index));
  }
}

}  // namespace

void add_shipping(ShippingStatus& sum, const ShippingStatus& own) {
  add_bytes(sum.lag_bytes, own.lag_bytes);
  keep_earlier(sum.last_success, own.last_success);
  sum.objects += own.objects;
  sum.stored_bytes += own.stored_bytes;
}

std::optional<ArchiveContents> contents_of(const View& archive) {
  if (archive.manifest_error) archive.require_complete();
  if (!is_archive(archive.manifest)) return std::nullopt;
  const Chronology chronology = chronology_of(archive);
  const Timeline timeline = chronology.timeline();
  ArchiveContents found{.restorable = timeline.restorable,
                        .newest = chronology.newest_second(),
                        .gaps = timeline.gaps,
                        .generations = timeline.generations.size(),
                        .size = total_size(archive.parts) + total_size(archive.history),
                        .is_condemned = is_condemned(archive.manifest),
                        .is_suspended = is_suspended(archive.manifest),
                        .repeats_seconds = chronology.repeats_seconds(),
                        .loads = loading_of(archive.manifest.base.value_or(Entry{})),
                        .times = shard_times_of(chronology)};
  for (const GenerationTimes& generation : timeline.generations) {
    found.timeline.push_back(summary_of(generation));
  }
  return found;
}

void leave_out_damage(const DrillRecord& drill, const std::string& shard, ArchiveContents& contents,
                      std::span<StoreStatus> stores) {
  for (const DrillFault& fault : drill.faults) {
    if (fault.shard != shard) continue;
    const auto generation =
        std::ranges::find(contents.timeline, fault.generation, &GenerationSummary::file);
    const bool is_named = generation != contents.timeline.end();
    for (std::size_t index = 0; index < stores.size(); ++index) {
      if (!fault.is_in_content() && (!fault.is_in_store || fault.store != index)) continue;
      stores[index].damaged = united(united(stores[index].damaged, fault.seconds),
                                     is_named ? generation->restorable : TimeSet{});
    }
    if (!is_named) continue;
    if (!fault.is_in_store) {
      contents.damaged = united(std::move(contents.damaged), generation->restorable);
    }
  }
  for (GenerationSummary& generation : contents.timeline) {
    generation.restorable = without(generation.restorable, contents.damaged);
  }
  contents.restorable = without(contents.restorable, contents.damaged);
  contents.times.restorable = without(contents.times.restorable, contents.damaged);
  if (contents.newest && holds(contents.damaged, *contents.newest)) {
    contents.newest =
        contents.restorable.empty() ? std::nullopt : std::optional{contents.restorable.back().to};
  }
  for (StoreStatus& store : stores) {
    store.damaged = common_seconds(store.damaged, store.times.restorable);
    store.times.restorable = without(store.times.restorable, store.damaged);
  }
}

std::optional<ArchiveGrowth> growth_of(const ArchiveContents& contents,
                                       const std::optional<SizeSample>& caught_up, Instant now) {
  const auto from = earliest_sample(contents, caught_up);
  if (!from || now - from->at < kShortestSample) return std::nullopt;
  const auto added = static_cast<double>(contents.size - std::min(contents.size, from->size));
  return ArchiveGrowth{added / as_seconds(now - from->at), now - from->at};
}

DiskOutlook outlook_for(const ArchiveContents& contents, const ArchiveGrowth& growth,
                        ByteCount free, const Retention& retention, Instant now) {
  const auto size = static_cast<double>(contents.size);
  // A generation goes only as a whole, once the next has begun.
  const double one_generation =
      size / static_cast<double>(std::max<std::size_t>(contents.generations, 1));
  std::optional<double> level;
  if (retention.keep) {
    const Duration held =
        contents.restorable.empty() ? Duration{} : now - contents.restorable.front().from;
    level = size +
            growth.bytes_per_second * as_seconds(std::max(*retention.keep - held, Duration{})) +
            one_generation;
    // Past the window with nothing to drop, it is waiting for a rewrite that may never come.
    if (held > *retention.keep && contents.generations < 2) level.reset();
  } else if (retention.keep_size &&
             (contents.size <= *retention.keep_size || contents.generations > 1)) {
    level = std::max(size, static_cast<double>(*retention.keep_size)) + one_generation;
  }
  if (level && *level <= size + static_cast<double>(free)) {
    return {.levels_off_at = static_cast<ByteCount>(*level)};
  }
  const double seconds = growth.bytes_per_second > 0
                             ? static_cast<double>(free) / growth.bytes_per_second
                             : kCenturyInSeconds;
  return {.full_in = std::chrono::seconds{
              static_cast<std::int64_t>(std::min(seconds, kCenturyInSeconds))}};
}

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

KeptSeconds DaemonStatus::kept_in_archive() const {
  if (cluster) return cluster->kept;
  return contents ? contents->times.kept() : KeptSeconds{};
}

Duration DaemonStatus::archive_lag() const {
  const ClockReading complete_at = archive ? archive->last_success.value_or(started) : now;
  return std::max(now.uptime - complete_at.uptime, Duration{});
}

std::optional<DiskOutlook> DaemonStatus::disk_outlook() const {
  if (!contents || !archive_growth || !archive_free_bytes) return std::nullopt;
  // Only a limit on the size drops history that has not been shipped.
  const bool is_held_up =
      std::ranges::any_of(stores, [](const StoreStatus& store) { return !store.problem.empty(); });
  return outlook_for(*contents, *archive_growth, *archive_free_bytes,
                     is_held_up && !retention.keep_size ? Retention{} : retention, now.now);
}

Duration DaemonStatus::store_lag(const ShippingStatus& store) const {
  return std::max(now.uptime - store.last_success.value_or(started).uptime, Duration{});
}

}  // namespace aofkit::cli
