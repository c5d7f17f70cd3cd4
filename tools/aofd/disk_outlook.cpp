#include "tools/aofd/disk_outlook.h"

namespace aofkit::cli {
namespace {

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

}  // namespace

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

}  // namespace aofkit::cli
