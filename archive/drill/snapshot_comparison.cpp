#include <aofkit/archive/drill/snapshot_comparison.h>

namespace aofkit {
namespace {

Mismatch mismatch_in(const Difference& difference) {
  if (difference.after == nullptr) return Mismatch::only_in_replay;
  if (difference.before == nullptr) return Mismatch::only_in_base;
  return difference.in_value ? Mismatch::value : Mismatch::expiry;
}

}  // namespace

SnapshotComparison compare_snapshots(const Part& replayed, const Part& base,
                                     const Horizons& horizons, const Progress& progress) {
  constexpr std::size_t kMostExamples = 10;
  constexpr std::size_t kLongestExample = 200;
  SnapshotComparison result;
  const Compared compared =
      for_each_difference({replayed, base, horizons, horizons, {}, {}, true, progress},
                          [&result](const Difference& difference) {
                            if (result.differing++ >= kMostExamples) return;
                            const StoredKey& key = difference.key();
                            result.examples.push_back({key.db, key.name.substr(0, kLongestExample),
                                                       mismatch_in(difference)});
                          });
  result.keys = compared.keys_after;
  result.opaque_keys = compared.opaque_keys;
  result.functions_differ = compared.functions_differ;
  if (result.differing == 0 && compared.has_repeated_key) result.differing = 1;
  return result;
}

}  // namespace aofkit
