#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include <aofkit/aofdir/codec/rdb_input.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/drill/snapshot_comparison.h>

namespace aofkit {
namespace {

constexpr std::size_t kHllHeaderSize = 16;
constexpr std::size_t kHllRegisters = 16384;
constexpr std::size_t kHllRegisterBits = 6;

unsigned byte_or_zero(std::string_view bytes, std::size_t at) {
  return at < bytes.size() ? static_cast<std::uint8_t>(bytes[at]) : 0U;
}

std::string dense_registers(std::string_view body) {
  std::string registers;
  if (body.size() * 8 != kHllRegisters * kHllRegisterBits) return registers;
  for (std::size_t bit = 0; bit < body.size() * 8; bit += kHllRegisterBits) {
    const unsigned both = byte_or_zero(body, bit / 8) | (byte_or_zero(body, bit / 8 + 1) << 8U);
    registers += static_cast<char>((both >> (bit % 8)) & 0x3FU);
  }
  return registers;
}

/// Runs of equal registers: of one value, a short one of zeros, or a long one in two bytes.
std::string sparse_registers(std::string_view body) {
  std::string registers;
  for (std::size_t at = 0; at < body.size() && registers.size() <= kHllRegisters; ++at) {
    const unsigned code = byte_or_zero(body, at);
    if (code >= 0x80U) {
      registers.append((code & 3U) + 1, static_cast<char>(((code >> 2U) & 0x1FU) + 1));
    } else if (code >= 0x40U) {
      registers.append((((code & 0x3FU) << 8U) | byte_or_zero(body, ++at)) + 1, '\0');
    } else {
      registers.append(code + 1, '\0');
    }
  }
  return registers;
}

/// The 16,384 registers of a HyperLogLog, a byte for each, however it is encoded. Nothing for any
/// other string.
std::optional<std::string> hyperloglog_registers(std::string_view value) {
  if (!value.starts_with("HYLL") || value.size() < kHllHeaderSize) return std::nullopt;
  const std::string_view body = value.substr(kHllHeaderSize);
  std::string registers = value[4] == 0 ? dense_registers(body) : sparse_registers(body);
  if (registers.size() != kHllRegisters) return std::nullopt;
  return registers;
}

/// A HyperLogLog's encoding rests on a setting, and reading one changes its header.
std::uint64_t digest_of_string(const StoredValue& value) {
  std::string room;
  const std::string_view text = RdbBytes{value.bytes}.string(room);
  const auto registers = hyperloglog_registers(text);
  return registers ? ValueDigest{}.add("HYLL").add(*registers).value()
                   : ValueDigest{}.add(text).value();
}

/// Servers do not log a consumer that has read nothing, and a base of commands cannot say that a
/// deleted entry is pending. So only who holds each remaining entry counts.
std::uint64_t digest_of_stream(const StoredStream& stream) {
  std::map<StreamId, std::uint64_t> holders;
  std::uint64_t of_groups = 0;
  for (const StoredStream::Group& group : stream.groups) {
    of_groups += ValueDigest{}.add(group.name).add(group.last_delivered).value();
    for (const StoredStream::Consumer& consumer : group.consumers) {
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
        const StreamId id = StreamId::read(ids);
        holders[id] += ValueDigest{}.add(group.name).add(consumer.name).add(id).value();
      }
    }
  }
  ValueDigest digest = digest_of_entries(stream, [&](StreamId id) {
    if (const auto held = holders.find(id); held != holders.end()) of_groups += held->second;
  });
  return digest.add(of_groups).value();
}

std::optional<std::uint64_t> digest_of_value(const StoredValue& value, const Deadlines& gone) {
  const ValueKind kind = value.facts().kind;
  try {
    if (kind == ValueKind::string) return digest_of_string(value);
    if (kind == ValueKind::stream) {
      return digest_of_stream(read_stream(value.type, RdbBytes{value.bytes}));
    }
    return digest_of_elements(value, true, gone);
  } catch (const RdbFault&) {
    // It then differs from any value that can be read, and so is named.
    return ValueDigest{}.add("broken").add(value.bytes).value();
  }
}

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

std::optional<KeyDigest> digest_of_key(const StoredKey& key, const Horizons& horizons) {
  if (horizons.of_keys.has_run_out(key.item.expiry)) return std::nullopt;
  const ValueKind kind = value_type(key.item.id, *key.items->summary().version).kind;
  const bool is_opaque = kind == ValueKind::module || kind == ValueKind::other;
  const auto content = is_opaque ? std::optional<std::uint64_t>{0}
                                 : digest_of_value(key.value(), horizons.of_fields);
  if (!content) return std::nullopt;
  return KeyDigest{ValueDigest{}.add(static_cast<std::uint64_t>(kind)).add(*content).value(),
                   is_opaque};
}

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
