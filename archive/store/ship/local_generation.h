#pragma once

// One generation on a disk, as it is to be shipped.

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/archive/store/crypto/age_keys.h>
#include <aofkit/archive/store/layout/marker.h>
#include <aofkit/archive/timeline/tiers.h>

namespace aofkit {

struct LocalPart {
  /// With the keys that it is to have in the store, and a size that ends where shipping is to.
  Part part;
  std::optional<Crc64> sealed_crc;
  /// For a part that has no marks to go by: its reach at its end.
  std::optional<Reach> unmarked_reach;
  bool is_open = false;  ///< More may be appended, and it may end inside a batch.
  bool is_known_damaged = false;
};

struct LocalGeneration {
  std::string folder;
  std::string salt;  ///< Known only to who has the data, so that a fingerprint gives none away.
  Names names;
  std::optional<Predecessor> follows;
  std::vector<LocalPart> parts;  ///< The base, and then at least one incr.
  bool is_at_rest = false;
  bool is_plain_sequel = true;  ///< It starts after no break, and the clock does not step in it.
  bool is_kept_by_tier = false;
  std::optional<Instant> after;  ///< As in a marker, if more is known than where the others end.

  [[nodiscard]] Fingerprint print_of(Crc64 crc) const;
  [[nodiscard]] PartKey key_of(std::size_t index) const {
    return index == 0 ? PartKey{} : parts[index].part.entry.seq;
  }
  [[nodiscard]] bool is_current() const { return parts.back().is_open; }
};

/// The same for the same base and recipients, on any machine. Nothing if it has no base to ship.
std::optional<std::string> folder_for(const PartList& generation,
                                      std::span<const AgeRecipient> recipients);

/// The generations of an archive that have a base, oldest first.
std::vector<LocalGeneration> local_generations_of(const View& archive,
                                                  std::span<const AgeRecipient> recipients,
                                                  const Tiers& tiers = {});

}  // namespace aofkit
