#include <algorithm>
#include <map>

#include <aofkit/archive/store/layout/stored_generation.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

/// How far one writer got, by names alone.
struct Version {
  MarkerName marker;
  const Piece* extension = nullptr;
  Revision highest_extended;

  [[nodiscard]] Fingerprint tip() const {
    return extension != nullptr ? extension->end.print : marker.tip;
  }
  [[nodiscard]] Instant through() const {
    return extension != nullptr ? std::max(extension->reach.through, marker.through)
                                : marker.through;
  }
};

std::map<WriterId, Version> versions_in(const ListedGeneration& listed,
                                        std::span<const MarkerName> markers) {
  std::map<WriterId, Version> versions;
  for (const MarkerName& marker : markers) {
    Version& version = versions[marker.writer];
    if (marker.revision > version.marker.revision) version.marker = marker;
  }
  for (const auto& part : listed.pieces) {
    for (const Piece& piece : part.second) {
      if (piece.extends == Revision{}) continue;
      Version& version = versions[piece.writer];
      version.highest_extended = std::max(version.highest_extended, piece.extends);
      const bool is_further =
          version.extension == nullptr || piece.end.at > version.extension->end.at;
      if (piece.extends == version.marker.revision && is_further) version.extension = &piece;
    }
  }
  return versions;
}

std::optional<Version> leading_version(const std::map<WriterId, Version>& versions) {
  std::map<Fingerprint, Revision> taken_over;
  for (const auto& [writer, version] : versions) {
    Revision& by = taken_over[version.marker.parent];
    by = std::max(by, version.marker.revision);
  }
  std::optional<Version> leader;
  for (const auto& [writer, version] : versions) {
    const Revision revision = version.marker.revision;
    if (revision == Revision{} ||
        (version.tip() != Fingerprint{} && taken_over[version.tip()] > revision)) {
      continue;
    }
    if (!leader || std::pair{version.through(), revision} >
                       std::pair{leader->through(), leader->marker.revision}) {
      leader = version;
    }
  }
  return leader;
}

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

void StoredGeneration::cover_with(const ListedGeneration& listed) {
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
  for (const MarkerName& name : listed.markers) fetch_one(store, folder, name, problems);
  return problems;
}

}  // namespace aofkit
