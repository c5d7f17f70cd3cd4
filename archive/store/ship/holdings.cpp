#include <aofkit/archive/store/read/store_files.h>
#include <aofkit/archive/store/ship/holdings.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/provenance.h>

namespace aofkit {

TimeSet seconds_listed(FileSystem& local, const ObjectStore& store, const Lineup& lineup) {
  if (lineup.generations.empty()) return {};
  StoreFiles files{local,
                   store.url(),
                   as_archive(store, lineup),
                   {},
                   [](const StoredPart& /*part*/, const Piece& /*piece*/) -> PieceBytes {
                     throw Error(ErrorKind::failed, "a store's writer reads no piece");
                   }};
  return timeline_of(View::pin(files, files.location())).restorable;
}

TimeSet with_seconds_shipped(const TimeSet& held, const View& archive, const Shipper& shipper,
                             std::span<const AgeRecipient> recipients) {
  std::vector<TimeRange> shipped;
  std::vector<TimeRange> spans;  // A gap may have been recorded in one since.
  for (const GenerationTimes& generation : timeline_of(archive).generations) {
    const auto folder = folder_for(generation.parts, recipients);
    const auto last = folder ? shipper.last_second_of(*folder) : std::nullopt;
    if (!last || generation.ranges.empty()) continue;
    // A store gives a later archive's first generation no second from before it was taken.
    const Part& base = generation.parts.front();
    const bool comes_later = !held.empty() && base.entry.seq <= Seq{1};
    const UnixTime first =
        second_of(comes_later ? time_taken(base).value_or(Instant{}) : Instant{});
    spans.push_back({std::max(generation.ranges.front().from, first),
                     std::min(generation.ranges.back().to, *last)});
    for (const TimeRange& range : generation.ranges) {
      shipped.push_back({std::max(range.from, first), std::min(range.to, *last)});
    }
  }
  return united(without(held, time_set_of(std::move(spans))), time_set_of(std::move(shipped)));
}

}  // namespace aofkit
