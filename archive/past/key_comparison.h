#pragma once

#include <aofkit/aofdir/convert/deadlines.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/core/key_filter.h>

// Which keys differ between two snapshots, in any order and encoding.
namespace aofkit {

/// Keys by their names and their database.
struct KeyChoice {
  KeyFilter names;
  std::optional<Db> db;

  [[nodiscard]] bool matches(Db of_key, std::string_view name) const {
    return of_key == db.value_or(of_key) && names.matches(name);
  }
};

/// What has run out by these times counts as absent, since a server removes it when it pleases.
struct Horizons {
  Deadlines of_keys;
  Deadlines of_fields;

  /// With no time, nothing has run out.
  static Horizons at(std::optional<Instant> time) {
    const Deadlines deadlines{time.value_or(Instant::min())};
    return {deadlines, deadlines};
  }
};

/// Whether neither the key nor all of its fields have run out.
bool is_there(const StoredKey& key, const Horizons& horizons);

/// An expiry that is sent as the time that is left is no more exact than this.
inline constexpr Duration kCountdownSlack = std::chrono::seconds{2};

/// Both are in Unix milliseconds.
bool is_same_expiry(std::optional<std::int64_t> left, std::optional<std::int64_t> right,
                    Duration slack);

struct Comparison {
  Part before;
  Part after;
  Horizons horizons_before;
  Horizons horizons_after;
  KeyChoice keys;

  Duration slack{};  ///< Two expiries that are no further apart are the same.
  bool ignores_opaque_values = false;
  Progress progress;
};

/// A key that differs. It is null on a side that lacks it.
struct Difference {
  const StoredKey* before = nullptr;
  const StoredKey* after = nullptr;
  bool in_value = true;  ///< Otherwise only its expiry differs.
  bool in_expiry = false;

  [[nodiscard]] const StoredKey& key() const { return after != nullptr ? *after : *before; }
};

struct Compared {
  std::uint64_t keys_after = 0;   ///< That are chosen, and there.
  std::uint64_t opaque_keys = 0;  ///< Among them.
  bool has_repeated_key = false;  ///< Its last value counts.
  bool functions_differ = false;
};

/// Hands over the differences by database and name, in a fixed amount of memory. Where there are
/// any, both snapshots are read a second time.
Compared for_each_difference(const Comparison& comparison,
                             const std::function<void(const Difference&)>& visit);

}  // namespace aofkit
