#include <aofkit/aofdir/examine.h>
#include <aofkit/archive/retention.h>
#include <aofkit/archive/timeline.h>

namespace aofkit {
namespace {

/// Until the next generation starts, this one holds the latest state that is known.
Instant needed_until(const GenerationTimes& generation, const GenerationTimes& next) {
  if (!next.ranges.empty()) return next.ranges.front().from;
  if (generation.last_known) return *generation.last_known + std::chrono::seconds{1};
  Instant modified;
  for (const Part& part : generation.parts) {
    modified = std::max(modified, part.info ? part.info->modified : Instant{});
  }
  return modified;
}

bool was_emptied(const GenerationTimes& generation, const GenerationTimes& next) {
  const Part& next_base = next.parts.front();
  return next.break_reason &&
         (next_base.size() < generation.parts.front().size() / 2 || holds_no_data(next_base));
}

}  // namespace

std::size_t expired_generations(const View& view, const Retention& retention, Instant now) {
  const std::vector<GenerationTimes> generations = timeline_of(view).generations;
  ByteCount total = 0;
  for (const GenerationTimes& generation : generations) total += total_size(generation.parts);

  std::size_t count = 0;
  for (; count + 1 < generations.size(); ++count) {
    const GenerationTimes& oldest = generations[count];
    const GenerationTimes& next = generations[count + 1];
    const ByteCount size = total_size(oldest.parts);
    const bool has_expired = retention.keep ? needed_until(oldest, next) <= now - *retention.keep
                                            : retention.keep_size && total > *retention.keep_size;
    if (!has_expired || (total - size < size / 2 && was_emptied(oldest, next))) break;
    total -= size;
  }
  return count;
}

}  // namespace aofkit
