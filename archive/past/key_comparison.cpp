#include <algorithm>
#include <cstring>

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/archive/past/key_comparison.h>

namespace aofkit {
namespace {

constexpr std::size_t kKeyBuckets = 1U << 18U;

/// What one side has of a key.
struct Sighting {
  RdbItem item;
  RdbItems* items = nullptr;
  std::uint64_t digest = 0;
  bool is_after = false;
};
static_assert(std::is_trivially_copyable_v<Sighting>);

std::uint64_t identity_of(const StoredKey& key) {
  return ValueDigest{}.add(key.db.value()).add(key.name).value();
}

class Comparer {
 public:
  explicit Comparer(const Comparison& comparison)
      : how_(comparison),
        before_(comparison.before, comparison.progress),
        after_(comparison.after, comparison.progress) {}

  Compared run(const std::function<void(const Difference&)>& visit) && {
    // A bucket's sum is zero if its keys are the same on both sides, in whatever order they came.
    std::vector<std::uint64_t> sums(kKeyBuckets);
    read_both([](std::uint64_t /*identity*/) { return true; },
              [&](const StoredKey& key, std::uint64_t identity, const Sighting& seen) {
                const auto expiry = static_cast<std::uint64_t>(key.item.expiry.value_or(-1));
                const std::uint64_t all =
                    ValueDigest{}.add(identity).add(seen.digest).add(expiry).value();
                sums[identity % kKeyBuckets] += seen.is_after ? all : 0 - all;
                if (!seen.is_after) return;
                ++result_.keys_after;
                result_.opaque_keys += is_opaque(key.form()) ? 1U : 0U;
              });
    if (std::ranges::all_of(sums, std::logical_not{})) return result_;
    RecordSorter sorter;
    read_both([&sums](std::uint64_t identity) { return sums[identity % kKeyBuckets] != 0; },
              [&sorter](const StoredKey& key, std::uint64_t /*identity*/, const Sighting& seen) {
                sorter.add(sortable(key.db.value()) + key.name,
                           {reinterpret_cast<const char*>(&seen), sizeof seen});
              });
    pair_up(sorter, visit);
    return result_;
  }

 private:
  template <class Wants, class Take>
  void read_both(const Wants& wants, const Take& take) {
    const auto see = [&](const StoredKey& key, bool is_after) {
      const Horizons& horizons = is_after ? how_.horizons_after : how_.horizons_before;
      const std::uint64_t identity = identity_of(key);
      if (!wants(identity) || horizons.of_keys.has_run_out(key.item.expiry)) return;
      const auto digest = how_.ignores_opaque_values && is_opaque(key.form())
                              ? 0
                              : digest_of_value(key.source(), horizons.of_fields);
      if (digest) take(key, identity, Sighting{key.item, key.items, *digest, is_after});
    };
    std::uint64_t functions = 0;
    before_.for_each(
        [&](const StoredKey& key) {
          if (how_.keys.matches(key.db, key.name)) see(key, false);
        },
        [&functions](std::string_view code) { functions += ValueDigest{}.add(code).value(); });
    after_.for_each(
        [&](const StoredKey& key) {
          if (how_.keys.matches(key.db, key.name)) see(key, true);
        },
        [&functions](std::string_view code) { functions -= ValueDigest{}.add(code).value(); });
    result_.functions_differ = functions != 0;
  }

  void pair_up(RecordSorter& sorter, const std::function<void(const Difference&)>& visit) {
    std::string id;
    std::optional<Sighting> before;
    std::optional<Sighting> after;
    sorter.for_each(
        [&](std::string_view key, std::string_view bytes) {
          if (key != id) {
            judge(id, std::exchange(before, {}), std::exchange(after, {}), visit);
            id = key;
          }
          Sighting seen;
          std::memcpy(&seen, bytes.data(), sizeof seen);
          if (std::exchange(seen.is_after ? after : before, seen)) result_.has_repeated_key = true;
        },
        how_.progress);
    judge(id, before, after, visit);
  }

  void judge(std::string_view id, const std::optional<Sighting>& before,
             const std::optional<Sighting>& after,
             const std::function<void(const Difference&)>& visit) const {
    if (!before && !after) return;
    Difference difference;
    if (before && after) {
      difference.in_value = before->digest != after->digest;
      difference.in_expiry = !is_same_expiry(before->item.expiry, after->item.expiry, how_.slack);
      if (!difference.in_value && !difference.in_expiry) return;
    }
    const auto key_of = [id](const std::optional<Sighting>& seen) {
      return StoredKey{Db{static_cast<std::uint32_t>(from_sortable(id))}, std::string{id.substr(8)},
                       seen ? seen->item : RdbItem{}, seen ? seen->items : nullptr};
    };
    const StoredKey old_key = key_of(before);
    const StoredKey new_key = key_of(after);
    if (before) difference.before = &old_key;
    if (after) difference.after = &new_key;
    visit(difference);
  }

  const Comparison& how_;
  SnapshotReader before_;
  SnapshotReader after_;
  Compared result_;
};

}  // namespace

bool is_there(const StoredKey& key, const Horizons& horizons) {
  return !horizons.of_keys.has_run_out(key.item.expiry) &&
         (key.item.id == 0 || !key.form().can_expire_fields() ||
          digest_of_value(key.source(), horizons.of_fields));
}

bool is_same_expiry(std::optional<std::int64_t> left, std::optional<std::int64_t> right,
                    Duration slack) {
  if (!left || !right) return left == right;
  // Unsigned, since a client may set the largest expiry there is.
  return static_cast<std::uint64_t>(std::max(*left, *right)) -
             static_cast<std::uint64_t>(std::min(*left, *right)) <=
         static_cast<std::uint64_t>(slack.count());
}

Compared for_each_difference(const Comparison& comparison,
                             const std::function<void(const Difference&)>& visit) {
  return Comparer{comparison}.run(visit);
}

}  // namespace aofkit
