#pragma once

// One generation as a store holds it: its newest marker, and the pieces that have come since.

#include <aofkit/archive/store/layout/catalog.h>
#include <aofkit/archive/store/layout/cover.h>
#include <aofkit/archive/store/layout/marker.h>
#include <aofkit/core/error.h>

namespace aofkit {

struct StoredGeneration {
  std::string folder;
  UnixTime from;
  Marker marker;  ///< Its last part reaches as far as the pieces that extend it.
  /// A later marker that is known to have existed. What it added cannot be had.
  std::optional<Error> lost_marker;
  std::vector<Cover> covers;  ///< For each part.
  bool is_brief = false;

  [[nodiscard]] Instant through() const { return std::max<Instant>(marker.through(), from); }
  [[nodiscard]] bool is_whole() const;
  [[nodiscard]] bool is_thinned() const;
  /// Leaves in each cover only the last piece of known time. Only a fetch needs the others.
  void make_brief();
  /// Works out `covers`.
  void cover_with(const ListedGeneration& listed);
};

/// By its `leading_version`. Nothing if no marker can be read. Markers that are missing or altered
/// are added to `problems`.
std::optional<StoredGeneration> read_generation(ObjectStore& store, const std::string& folder,
                                                const ListedGeneration& listed,
                                                std::vector<Error>& problems);

/// Fetches all of a generation's markers, and gives a fault for each that is not as it was written.
std::vector<Error> audit_markers(ObjectStore& store, const std::string& folder,
                                 const ListedGeneration& listed);

/// For a generation with no readable marker: how far it is known to have reached. Nothing if its
/// upload never finished.
std::optional<Instant> reach_by_names(const ListedGeneration& listed);

/// The `damaged` Error for an object, or for what a missing one's name starts with.
Error object_fault(const ObjectStore& store, const std::string& name, std::string cause);

/// Why that part cannot be had to its end, if so.
std::optional<Error> hole_in(const ObjectStore& store, const StoredGeneration& generation,
                             std::size_t index);

}  // namespace aofkit
