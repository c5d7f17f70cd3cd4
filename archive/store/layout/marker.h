#pragma once

// The object that makes a generation count: which parts it has, and how far each goes. It is never
// encrypted, and holds none of the data.

#include <map>

#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

inline constexpr ByteCount kLargestMarker = kMaxManifestSize;

struct MarkedPart {
  Seq seq;
  std::string rdb_header;                                 ///< Empty unless it starts with an RDB.
  std::vector<std::pair<std::string, std::string>> keys;  ///< As in a manifest.
  Joint tip;
  Reach reach;
  bool is_cut_short = false;  ///< It was damaged after its tip, before it could be shipped.

  bool operator==(const MarkedPart&) const = default;
};

/// Where the generation before ended.
struct Predecessor {
  std::string generation;
  Fingerprint tip{};

  bool operator==(const Predecessor&) const = default;
};

struct Marker {
  std::string appendfilename;
  std::string appenddirname;
  std::vector<std::string> recipients;  ///< By their nicknames.
  std::optional<Predecessor> follows;
  std::vector<MarkedPart> parts;  ///< The base, and then the incrs.
  /// Others' generations that reached into the writer's future, and how far. They are older all the
  /// same, unless they have grown since.
  std::map<std::string, Instant> outdates;
  bool is_at_rest = false;  ///< Nothing was writing, so its last second is whole.
  Instant shipped;
  /// If it follows none: until when the store had other data, which this generation may lack.
  Instant after;

  [[nodiscard]] PartKey key_of(std::size_t index) const {
    return index == 0 ? PartKey{} : parts[index].seq;
  }
  [[nodiscard]] ArchiveKeys base_keys() const { return keys_of({.extra = parts.front().keys}); }
  /// The last time that any part is known to reach.
  [[nodiscard]] Instant through() const;
  bool operator==(const Marker&) const = default;
};

std::string write_marker(const Marker& marker);
/// Throws a `damaged` Error.
Marker parse_marker(std::string_view text);

}  // namespace aofkit
