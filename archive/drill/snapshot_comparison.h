#pragma once

#include <aofkit/archive/past/key_comparison.h>

namespace aofkit {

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
  std::vector<DifferingKey> examples;
  bool functions_differ = false;

  [[nodiscard]] bool is_same() const { return differing == 0 && !functions_differ; }
};

/// What a drill reports of `for_each_difference`.
SnapshotComparison compare_snapshots(const Part& replayed, const Part& base,
                                     const Horizons& horizons, const Progress& progress);

}  // namespace aofkit
