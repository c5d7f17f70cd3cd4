#pragma once

// All of a store's generations, in the order in which an archive would hold them.

#include <aofkit/archive/store/layout/stored_generation.h>

namespace aofkit {

/// What one generation's folder holds.
struct FolderReading {
  static FolderReading of(ObjectStore& store, const std::string& folder,
                          const ListedGeneration& listed);

  UnixTime from;
  std::optional<Instant> reach;            ///< As by `reach_by_names`.
  std::optional<StoredGeneration> stored;  ///< Nothing if no marker can be read.
  std::vector<Error> problems;             ///< With its markers.
  std::optional<ColdObject> cold;          ///< Its marker is, so nothing more is known of it.
};

using FolderReadings = std::map<std::string, FolderReading>;

/// Lists a store, and reads each generation's marker.
std::pair<Catalog, FolderReadings> read_folders(ObjectStore& store, Catalog::Limit limit);

struct GenerationOrder {
  /// Throws if the newest generation is cold.
  static GenerationOrder of(const ObjectStore& store, FolderReadings readings);

  /// Those that follow one another stay together, and the run that reaches furthest comes last.
  std::vector<StoredGeneration> generations;
  std::vector<Error> marker_problems;
  /// Uploads with no marker that are newer than all the rest.
  std::vector<std::string> unfinished;
  /// Those whose markers are in a storage class that cannot be read at once.
  std::vector<std::string> cold;

  /// Whether it starts exactly where the one before it ends.
  [[nodiscard]] bool is_joined(std::size_t index) const;
  /// Whether it came after the one before it in the same archive.
  [[nodiscard]] bool follows_previous(std::size_t index) const;
};

/// What is shipped or dropped during a listing can look like damage, so this lists again until it
/// finds none that is new.
std::pair<Catalog, GenerationOrder> settled_listing_of(ObjectStore& store);

/// Only the last few generations, with the very newest that a whole listing would give. Nothing for
/// a small store, or if its notes leave any doubt.
std::optional<std::pair<Catalog, GenerationOrder>> newest_listing_of(ObjectStore& store);

}  // namespace aofkit
