#include <map>

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/drill/snapshot_comparison.h>

namespace aofkit {
namespace {

constexpr std::size_t kKeyBuckets = 65536;
constexpr std::uint64_t kMostKeysHeld = 100'000;
constexpr std::size_t kMostExamples = 10;
constexpr std::size_t kLongestExample = 200;

struct KeyState {
  std::uint64_t value = 0;
  std::optional<std::int64_t> expiry;
  bool operator==(const KeyState&) const = default;
};

std::uint64_t identity_of(const StoredKey& key) {
  return ValueDigest{}.add(key.db.value()).add(key.name).value();
}

/// Each bucket's sum stands for all the keys whose names fall in it, in whatever order they came.
struct BucketSums {
  std::vector<std::uint64_t> sums = std::vector<std::uint64_t>(kKeyBuckets);
  std::vector<std::uint64_t> counts = std::vector<std::uint64_t>(kKeyBuckets);
  std::uint64_t functions = 0;
  std::uint64_t keys = 0;
  std::uint64_t opaque_keys = 0;
};

BucketSums sum_up(const Part& snapshot, const Horizons& horizons, const Progress& progress) {
  BucketSums found;
  const auto add_key = [&](const StoredKey& key) {
    const auto digest = digest_of_key(key, horizons);
    if (!digest) return;
    const std::uint64_t identity = identity_of(key);
    const auto expiry = static_cast<std::uint64_t>(key.item.expiry.value_or(-1));
    found.sums[identity % kKeyBuckets] +=
        ValueDigest{}.add(identity).add(digest->value).add(expiry).value();
    ++found.counts[identity % kKeyBuckets];
    ++found.keys;
    found.opaque_keys += digest->is_opaque ? 1U : 0U;
  };
  for_each_key(snapshot, add_key, progress, [&found](std::string_view code) {
    found.functions += ValueDigest{}.add(code).value();
  });
  return found;
}

struct KeyOnBothSides {
  Db db;
  std::string name;
  std::optional<KeyState> replayed;
  std::optional<KeyState> in_base;

  [[nodiscard]] Mismatch mismatch() const {
    if (!in_base) return Mismatch::only_in_replay;
    if (!replayed) return Mismatch::only_in_base;
    return replayed->value != in_base->value ? Mismatch::value : Mismatch::expiry;
  }
};

void name_differences(const Part& replayed, const Part& base, const std::vector<bool>& is_wanted,
                      const Horizons& horizons, const Progress& progress,
                      SnapshotComparison& result) {
  std::map<std::uint64_t, KeyOnBothSides> held;
  const auto read = [&](const Part& snapshot, std::optional<KeyState> KeyOnBothSides::*side) {
    for_each_key(
        snapshot,
        [&](const StoredKey& key) {
          const std::uint64_t identity = identity_of(key);
          const auto digest =
              is_wanted[identity % kKeyBuckets] ? digest_of_key(key, horizons) : std::nullopt;
          if (!digest) return;
          KeyOnBothSides& both = held[identity];
          both.db = key.db;
          both.name = key.name.substr(0, kLongestExample);
          both.*side = KeyState{digest->value, key.item.expiry};
        },
        progress);
  };
  read(replayed, &KeyOnBothSides::replayed);
  read(base, &KeyOnBothSides::in_base);

  std::map<std::pair<Db, std::string>, Mismatch> first;
  for (const auto& [identity, both] : held) {
    if (both.replayed == both.in_base) continue;
    ++result.differing;
    first[{both.db, both.name}] = both.mismatch();
    if (first.size() > kMostExamples) first.erase(std::prev(first.end()));
  }
  for (const auto& [key, mismatch] : first) {
    result.examples.push_back({key.first, key.second, mismatch});
  }
}

}  // namespace

SnapshotComparison compare_snapshots(const Part& replayed, const Part& base,
                                     const Horizons& horizons, const Progress& progress) {
  const BucketSums of_replay = sum_up(replayed, horizons, progress);
  const BucketSums of_base = sum_up(base, horizons, progress);
  SnapshotComparison result{.keys = of_base.keys,
                            .opaque_keys = of_base.opaque_keys,
                            .functions_differ = of_replay.functions != of_base.functions};
  std::vector<bool> is_wanted(kKeyBuckets);
  std::uint64_t held = 0;
  for (std::size_t bucket = 0; bucket < kKeyBuckets; ++bucket) {
    if (of_replay.sums[bucket] == of_base.sums[bucket]) continue;
    if (held >= kMostKeysHeld) {
      result.is_count_exact = false;
      break;
    }
    is_wanted[bucket] = true;
    held += std::max(of_replay.counts[bucket], of_base.counts[bucket]);
  }
  if (held == 0) return result;
  name_differences(replayed, base, is_wanted, horizons, progress, result);
  // A name that one file has twice spoils a sum, and shows on neither side.
  if (result.differing == 0) {
    result = {result.keys, result.opaque_keys, 1, false, {}, result.functions_differ};
  }
  return result;
}

}  // namespace aofkit
