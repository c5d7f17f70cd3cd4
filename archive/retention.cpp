#include <aofkit/archive/retention.h>
#include <aofkit/archive/timeline.h>

namespace aofkit {
namespace {

/// The end of the last second that the generation can serve.
Instant end_of(const GenerationTimes& generation) {
  const auto last =
      generation.ranges.empty()
          ? generation.last_known
          : std::max(generation.last_known, std::optional{generation.ranges.back().to});
  if (last) return *last + std::chrono::seconds{1};
  Instant modified;
  for (const Part& part : generation.parts)
    modified = std::max(modified, part.info ? part.info->modified : Instant{});
  return modified;
}

}  // namespace

std::size_t expired_generations(const View& view, const Retention& retention, Instant now) {
  const std::vector<GenerationTimes> generations = timeline_of(view).generations;
  ByteCount total = 0;
  for (const GenerationTimes& generation : generations) total += total_size(generation.parts);

  std::size_t count = 0;
  for (; count + 1 < generations.size(); ++count) {
    const ByteCount size = total_size(generations[count].parts);
    const bool may_be_the_only_data =
        generations[count + 1].break_reason && total - size < size / 2;
    const bool goes = retention.keep ? end_of(generations[count]) <= now - *retention.keep
                                     : retention.keep_size && total > *retention.keep_size &&
                                           !may_be_the_only_data;
    if (!goes) break;
    total -= size;
  }
  return count;
}

}  // namespace aofkit
