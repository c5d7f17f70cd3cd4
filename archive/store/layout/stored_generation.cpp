#include <algorithm>
#include <map>

#include <aofkit/archive/store/layout/stored_generation.h>
#include <aofkit/archive/store/layout/versions.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

std::optional<Marker> fetch_one(ObjectStore& store, const std::string& folder,
                                const MarkerName& name, std::vector<Error>& problems) {
  const std::string object = name_of(folder, name);
  try {
    const auto text = store.get(object, kLargestMarker);
    if (!text) throw Error(ErrorKind::damaged, "it is missing");
    if (short_digest(*text) != name.digest) {
      throw Error(ErrorKind::damaged, "it was altered, swapped or cut short");
    }
    return parse_marker(*text);
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged) throw;
    problems.push_back(object_fault(store, object, error.cause()));
  }
  return std::nullopt;
}

std::optional<Marker> fetch_marker(ObjectStore& store, const std::string& folder, MarkerName name,
                                   std::vector<Error>& problems) {
  name.is_twin = false;
  if (auto marker = fetch_one(store, folder, name, problems)) return marker;
  name.is_twin = true;
  return fetch_one(store, folder, name, problems);
}

}  // namespace

Error object_fault(const ObjectStore& store, const std::string& name, std::string cause) {
  return {ErrorKind::damaged,
          std::move(cause),
          {.file = store.place_of(name), .origin = Origin::store}};
}

bool StoredGeneration::is_whole() const {
  return !lost_marker && std::ranges::none_of(marker.parts, &MarkedPart::is_cut_short) &&
         std::ranges::none_of(covers, [](const Cover& cover) { return cover.hole.has_value(); });
}

bool StoredGeneration::is_thinned() const { return marker.base_keys().is_thinned; }

void StoredGeneration::make_brief() {
  for (Cover& cover : covers) {
    const auto last = std::find_if(cover.pieces.rbegin(), cover.pieces.rend(),
                                   [](const Piece& piece) { return piece.reach.is_known(); });
    cover.pieces = last != cover.pieces.rend() ? std::vector{*last} : std::vector<Piece>{};
  }
  is_brief = true;
}

void StoredGeneration::cover_with(const ListedGeneration& listed) {
  is_brief = false;
  covers.clear();
  for (std::size_t index = 0; index < marker.parts.size(); ++index) {
    covers.push_back(cover_of(listed.pieces_of(marker.key_of(index)), marker.parts[index].tip));
  }
}

std::optional<StoredGeneration> read_generation(ObjectStore& store, const std::string& folder,
                                                const ListedGeneration& listed,
                                                std::vector<Error>& problems) {
  constexpr int kMostMarkersTried = 10;
  std::vector<MarkerName> markers = listed.markers;
  std::optional<Error> lost;
  for (int tries = 0; tries < kMostMarkersTried; ++tries) {
    const auto versions = versions_in(listed, markers);
    const auto leader = leading_version(versions);
    if (!leader) break;
    auto marker = fetch_marker(store, folder, leader->marker, problems);
    if (!marker) {
      if (!lost) lost = problems.back();
      std::erase_if(markers, [&leader](const MarkerName& name) {
        return name.writer == leader->marker.writer && name.revision == leader->marker.revision;
      });
      continue;
    }
    for (const auto& [writer, version] : versions) {
      if (lost || version.highest_extended <= leader->marker.revision ||
          version.highest_extended <= version.marker.revision) {
        continue;
      }
      lost = problems.emplace_back(object_fault(
          store, fmt::format("{}{}/{:08}.*.marker", kStoreRoot, folder, version.highest_extended),
          "it is missing"));
    }
    if (!lost && leader->is_in_doubt) {
      lost = problems.emplace_back(object_fault(store,
                                                fmt::format("{}{}/*.marker", kStoreRoot, folder),
                                                "the one that its last writes need is missing"));
    }
    if (const Piece* const piece = leader->extension) {
      marker->parts.back().tip = piece->end;
      marker->parts.back().reach = piece->reach;
      marker->is_at_rest = false;
    }
    StoredGeneration generation{folder, listed.from, std::move(*marker), std::move(lost)};
    generation.cover_with(listed);
    return generation;
  }
  return std::nullopt;
}

std::optional<Instant> reach_by_names(const ListedGeneration& listed) {
  std::optional<Instant> reach;
  for (const MarkerName& marker : listed.markers) {
    reach = std::max(reach, {std::max<Instant>(marker.through, listed.from)});
  }
  for (const auto& part : listed.pieces) {
    for (const Piece& piece : part.second) {
      if (piece.extends != Revision{}) reach = std::max(reach, {piece.reach.through});
    }
  }
  return reach;
}

std::vector<Error> audit_markers(ObjectStore& store, const std::string& folder,
                                 const ListedGeneration& listed) {
  std::vector<Error> problems;
  for (const MarkerName& name : listed.markers) {
    // Retention may have taken it since the listing.
    if (!fetch_one(store, folder, name, problems) && !store.lists(name_of(folder, name))) {
      problems.pop_back();
    }
  }
  return problems;
}

std::optional<Error> hole_in(const ObjectStore& store, const StoredGeneration& generation,
                             std::size_t index) {
  const PartKey key = generation.marker.key_of(index);
  if (const auto& hole = generation.covers[index].hole) {
    return object_fault(store, range_name(generation.folder, key, *hole) + ".*", "it is missing");
  }
  if (generation.marker.parts[index].is_cut_short) {
    return object_fault(store, part_folder(generation.folder, key),
                        "its end was damaged in the archive before it could be shipped");
  }
  return index + 1 == generation.marker.parts.size() ? generation.lost_marker : std::nullopt;
}

}  // namespace aofkit
