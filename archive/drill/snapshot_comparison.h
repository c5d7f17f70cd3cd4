#pragma once

#include <vector>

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

enum class Mismatch { only_in_replay, only_in_base, value, expiry };

struct DifferingKey {
  Db db;
  std::string name;  ///< Its first 200 bytes.
  Mismatch mismatch = Mismatch::value;
};

struct SnapshotComparison {
  std::uint64_t keys = 0;         ///< In the base.
  std::uint64_t opaque_keys = 0;  ///< Of those, compared only by name and expiry.
  std::uint64_t differing = 0;
  bool is_count_exact = true;  ///< Otherwise even more keys differ.
  std::vector<DifferingKey> examples;
  bool functions_differ = false;

  [[nodiscard]] bool is_same() const { return differing == 0 && !functions_differ; }
};

/// Compares the data of two RDBs, in any order and encoding, in a few megabytes beside the largest
/// value. Where they differ, both are read a second time.
SnapshotComparison compare_snapshots(const Part& replayed, const Part& base,
                                     const Horizons& horizons, const Progress& progress);

}  // namespace aofkit
