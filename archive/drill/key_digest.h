#pragma once

#include <aofkit/aofdir/convert/deadlines.h>
#include <aofkit/aofdir/read/stored_keys.h>

namespace aofkit {

/// What has run out by these times counts as absent, since a server removes it when it pleases.
struct Horizons {
  Deadlines of_keys;
  Deadlines of_fields;
};

struct KeyDigest {
  std::uint64_t value = 0;
  bool is_opaque =
      false;  ///< Its value is a module's, whose bytes may differ where its data does not.
};

/// Of all in a key's value that a replay of its commands must reproduce. Nothing if it counts as
/// absent.
std::optional<KeyDigest> digest_of_key(const StoredKey& key, const Horizons& horizons);

}  // namespace aofkit
