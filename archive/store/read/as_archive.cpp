#include <algorithm>

#include <aofkit/archive/store/read/as_archive.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

class ArchiveBuilder {
 public:
  ArchiveBuilder(const ObjectStore& store, const GenerationOrder& order)
      : store_(store), order_(order) {}

  StoreAsArchive build() && {
    if (order_.generations.empty()) return {};
    const Marker& newest = order_.generations.back().marker;
    result_.names = {newest.appendfilename, newest.appenddirname};
    first_taken_.assign(order_.generations.size() + 1, Instant::max());
    for (std::size_t index = order_.generations.size(); index-- > 0;) {
      const auto taken = order_.generations[index].marker.base_keys().taken;
      first_taken_[index] =
          std::min(first_taken_[index + 1], taken ? Instant{*taken} : Instant::max());
    }
    std::vector<std::vector<Entry>> all;
    for (std::size_t index = 0; index < order_.generations.size(); ++index) {
      all.push_back(entries_of(index));
    }
    Manifest& manifest = result_.manifest;
    manifest.base = all.back().front();
    manifest.incrs = {all.back().begin() + 1, all.back().end()};
    for (auto older = all.rbegin() + 1; older != all.rend(); ++older) {
      manifest.history.insert(manifest.history.end(), older->begin() + 1, older->end());
      manifest.history.push_back(older->front());
    }
    return std::move(result_);
  }

 private:
  std::vector<Entry> entries_of(std::size_t index) {
    const StoredGeneration& generation = order_.generations[index];
    const std::vector<MarkedPart>& parts = generation.marker.parts;
    last_base_ = std::max(last_base_ + 1, parts.front().seq);
    const std::int64_t shift = std::max<std::int64_t>(last_incr_ + 1 - parts[1].seq, 0);
    last_incr_ = parts.back().seq + shift;
    std::vector<Entry> entries;
    for (std::size_t part = 0; part < parts.size(); ++part) {
      entries.push_back(
          entry_of(generation, part, part == 0 ? last_base_ : parts[part].seq + shift));
    }

    mark_as_archive_base(entries.front());
    if (index > 0 && !order_.is_joined(index) && !follows_a_break(entries.front()) &&
        !order_.generations[index - 1].is_thinned()) {
      const bool is_first = !generation.marker.follows && parts.front().seq <= Seq{1};
      add_keys(entries.front(),
               {.break_reason = is_first ? BreakReason::separate_copy : BreakReason::not_shipped});
    }
    if (!generation.marker.follows) {
      // This outlasts the generations before. Of an archive that has gone on, it only fills the
      // gaps.
      if (generation.marker.after != Instant{} &&
          generation.marker.after < first_taken_[index + 1]) {
        leave_the_past(generation, generation.marker.after, entries.front());
      }
      if (index > 0) {
        leave_the_past(generation, order_.generations[index - 1].through(), entries.front());
      }
    }
    // Some writes of the last second may not have been shipped.
    if (!generation.marker.is_at_rest && !order_.is_joined(index + 1)) {
      give_up_last_second(entries);
    }
    return entries;
  }

  /// A server that was started on a restore has stamps from before that, and does not know what
  /// followed them then. So a later archive or copy takes no second from what the store had.
  static void leave_the_past(const StoredGeneration& generation, Instant earlier_end, Entry& base) {
    const ArchiveKeys keys = keys_of(base);
    const Instant taken = keys.taken ? Instant{*keys.taken} : generation.marker.shipped;
    if (taken < earlier_end) return;
    const UnixTime from =
        keys.taken ? second_of(taken)
                   : std::min(second_of(earlier_end) + 1s, second_of(generation.through()));
    add_keys(base, {.from = std::max({generation.from, keys.from.value_or(from), from})});
  }

  static void give_up_last_second(std::vector<Entry>& entries) {
    std::optional<UnixTime> last;
    for (auto entry = entries.rbegin(); entry != entries.rend() - 1; ++entry) {
      const ArchiveKeys keys = keys_of(*entry);
      if (!last && keys.to > UnixTime{}) last = keys.to;
      if (last && keys.to >= last) add_keys(*entry, {.to = *last - 1s});
      if (keys.step) break;
    }
  }

  Entry entry_of(const StoredGeneration& generation, std::size_t index, Seq seq) {
    const MarkedPart& marked = generation.marker.parts[index];
    const PartName name{result_.names.appendfilename, seq,
                        index == 0 ? PartType::base : PartType::incr,
                        marked.rdb_header.empty() ? PartFormat::aof : PartFormat::rdb};
    Entry entry{to_string(name), seq, marked.keys};
    if (index > 0 && !keys_of(entry).to) add_keys(entry, {.to = marked.reach.second()});
    StoredPart part{generation.folder,
                    generation.marker.key_of(index),
                    marked.rdb_header,
                    generation.marker.recipients,
                    generation.covers[index].pieces,
                    marked.tip.at.value(),
                    generation.through(),
                    hole_in(store_, generation, index)};
    if (generation.is_brief) part.brief_of = marked.tip;
    if (part.hole) {
      // What was never shipped has no size, and a reader must still run into it.
      if (!generation.covers[index].hole) ++part.size;
      const auto last = std::find_if(part.pieces.rbegin(), part.pieces.rend(),
                                     [](const Piece& piece) { return piece.reach.is_known(); });
      add_keys(entry,
               {.damaged_from = last == part.pieces.rend() ? UnixTime{} : last->reach.second()});
    }
    result_.parts.emplace(entry.file, std::move(part));
    return entry;
  }

  const ObjectStore& store_;
  const GenerationOrder& order_;
  StoreAsArchive result_;
  std::vector<Instant> first_taken_;  // Of the archives' bases from that generation on.
  Seq last_base_;
  Seq last_incr_;
};

}  // namespace

StoreAsArchive as_archive(const ObjectStore& store, const GenerationOrder& order) {
  return ArchiveBuilder{store, order}.build();
}

}  // namespace aofkit
