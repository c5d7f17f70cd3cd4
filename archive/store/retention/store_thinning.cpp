#include <algorithm>
#include <set>

#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/retention/store_thinning.h>

namespace aofkit {
namespace {

std::vector<Entry> entries_in(const Marker& marker) {
  std::vector<Entry> entries;
  entries.reserve(marker.parts.size());
  for (const MarkedPart& part : marker.parts) {
    Entry& entry = entries.emplace_back(Entry{.extra = part.keys});
    if (entries.size() > 1 && !keys_of(entry).to) add_keys(entry, {.to = part.reach.second()});
  }
  return entries;
}

std::optional<UnixTime> cut_for(const Marker& marker, const Thinning& thinning) {
  return can_be_cut(entries_in(marker)) ? thinning.last_needed : std::nullopt;
}

Marker with_thinned_keys(Marker marker, const Thinning& thinning, std::optional<UnixTime> cut) {
  std::vector<Entry> entries = entries_in(marker);
  set_apart(entries, thinning.serves, thinning.kept, cut);
  for (std::size_t index = 0; index < entries.size(); ++index) {
    marker.parts[index].keys = std::move(entries[index].extra);
  }
  marker.is_at_rest = true;
  marker.after = {};  // Its keys now say which seconds it serves.
  return marker;
}

/// A restore of that second reads up to the first later stamp.
void end_after(UnixTime second, StoredGeneration& generation) {
  for (std::size_t index = 1; index < generation.covers.size(); ++index) {
    std::vector<Piece>& pieces = generation.covers[index].pieces;
    const auto last = std::ranges::find_if(pieces, [second](const Piece& piece) {
      return piece.reach.is_known() && piece.reach.stamp > second;
    });
    if (last == pieces.end()) continue;
    MarkedPart& part = generation.marker.parts[index];
    if (part.tip != last->end) {
      std::erase_if(part.keys, [](const auto& key) { return key.first == "endoffset"; });
    }
    part.tip = last->end;
    part.reach = last->reach;
    pieces.erase(last + 1, pieces.end());
    generation.marker.parts.resize(index + 1);
    generation.covers.resize(index + 1);
  }
}

}  // namespace

bool is_done(const Thinning& thinning, const StoredGeneration& generation,
             const ListedGeneration& listed) {
  const Marker& marker = generation.marker;
  const auto is_another = [&listed](const MarkerName& name) {
    return name.digest != listed.markers.front().digest;
  };
  return std::ranges::none_of(listed.markers, is_another) &&
         with_thinned_keys(marker, thinning, cut_for(marker, thinning)) == marker;
}

StoredGeneration thinned(StoredGeneration generation, const Thinning& thinning) {
  const auto cut = cut_for(generation.marker, thinning);
  if (cut) end_after(*cut, generation);
  generation.marker = with_thinned_keys(std::move(generation.marker), thinning, cut);
  return generation;
}

std::vector<ListedObject> spare_pieces(const StoredGeneration& left,
                                       const ListedGeneration& listed) {
  std::set<std::string> needed;
  for (std::size_t index = 0; index < left.covers.size(); ++index) {
    for (const Piece& piece : left.covers[index].pieces) {
      needed.insert(name_of(left.folder, left.marker.key_of(index), piece));
    }
  }
  std::vector<ListedObject> spare;
  for (const auto& [part, pieces] : listed.pieces) {
    for (const Piece& piece : pieces) {
      std::string name = name_of(left.folder, part, piece);
      if (!needed.contains(name)) spare.push_back({std::move(name), piece.stored_size});
    }
  }
  return spare;
}

std::optional<std::string> thin_generation(ObjectStore& store, const StoredGeneration& left,
                                           const ListedGeneration& listed) {
  const std::string text = write_marker(left.marker);
  // By its name it reaches as far as any, and so leads while the older ones are still there.
  MarkerName name{.through = reach_by_names(listed).value_or(Instant{}),
                  .tip = left.marker.parts.back().tip.print,
                  .writer = WriterId{short_digest(random_bytes(16))},
                  .digest = short_digest(text)};
  for (const MarkerName& marker : listed.markers) {
    name.revision = std::max(name.revision, marker.revision);
  }
  std::vector<std::string> older;
  for (const MarkerName& marker : listed.markers) older.push_back(name_of(left.folder, marker));
  const auto is_it = [&name](const MarkerName& marker) {
    return marker.revision == name.revision && marker.digest == name.digest &&
           marker.through == name.through;
  };
  if (std::ranges::count_if(listed.markers, is_it) >= 2) {
    for (const MarkerName& marker : listed.markers) {
      if (is_it(marker)) std::erase(older, name_of(left.folder, marker));
    }
  } else {
    for (const auto& part : listed.pieces) {
      for (const Piece& piece : part.second) name.revision = std::max(name.revision, piece.extends);
    }
    name.revision += 1;
    for (const bool is_twin : {false, true}) {
      name.is_twin = is_twin;
      store.put(name_of(left.folder, name), text);
    }
  }
  std::vector<std::string> names = listed.strays;
  for (ListedObject& piece : spare_pieces(left, listed)) names.push_back(std::move(piece.name));
  // The older markers go last, and so show a later run that there is more to do.
  auto refusal = store.remove(names);
  return refusal ? refusal : store.remove(older);
}

}  // namespace aofkit
