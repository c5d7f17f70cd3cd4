#pragma once

// Cutting a generation in a store down to what its kept seconds need.

#include <aofkit/archive/retention/thinning.h>
#include <aofkit/archive/store/layout/stored_generation.h>

namespace aofkit {

struct Thinning {
  TimeSet serves;
  KeptSeconds kept;
  std::optional<UnixTime> last_needed;  ///< Nothing if all of it must stay.
};

/// Whether an earlier run has done just this, to the end.
bool is_done(const Thinning& thinning, const StoredGeneration& generation,
             const ListedGeneration& listed);

/// What is left of a generation, which must be whole and have all its pieces.
StoredGeneration thinned(StoredGeneration generation, const Thinning& thinning);

/// The pieces that `left` does not need.
std::vector<ListedObject> spare_pieces(const StoredGeneration& left,
                                       const ListedGeneration& listed);

/// Puts its marker, and then removes the spare pieces and the older markers. Returns why some had
/// to stay, if any did.
std::optional<std::string> thin_generation(ObjectStore& store, const StoredGeneration& left,
                                           const ListedGeneration& listed);

}  // namespace aofkit
