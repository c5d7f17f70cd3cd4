#pragma once

// One second for each day, week and month. These are UTC's, and a week starts on Monday.

#include <array>
#include <bitset>
#include <map>
#include <optional>
#include <span>
#include <string>

#include <aofkit/archive/timeline/time_set.h>

namespace aofkit {

inline constexpr std::array<std::string_view, 3> kTierNames{"daily", "weekly", "monthly"};

/// How many of each to keep, in the order of their names.
struct Tiers {
  std::array<std::uint32_t, kTierNames.size()> counts{};

  [[nodiscard]] bool is_set() const { return counts != Tiers{}.counts; }
};

using TierSet = std::bitset<kTierNames.size()>;
using KeptSeconds = std::map<UnixTime, TierSet>;

/// The clock was set ahead by `size`, and then showed `to`.
struct ClockJump {
  UnixTime to;
  Duration size{};
};

/// The last second of each of the last days, weeks and months that have one. One that lies ahead,
/// or that a lone jump has begun, is kept too, and takes no other's place.
KeptSeconds tier_seconds_in(const TimeSet& restorable, const Tiers& tiers,
                            std::span<const ClockJump> jumps, Instant now);

/// For each tier, the stretches in which it has kept the last second of each day, week or month.
using TierSpans = std::array<TimeSet, kTierNames.size()>;

KeptSeconds kept_seconds_in(const TimeSet& restorable, const TierSpans& spans);

/// Those in which `kept_seconds_in` finds just these.
TierSpans spans_of(const KeptSeconds& kept);

void add_kept(KeptSeconds& all, const KeptSeconds& more);
TimeSet seconds_among(const KeptSeconds& kept);

std::vector<std::string_view> names_of(TierSet tiers);
/// As in "2026-11-30T23:59:59Z (daily, monthly)".
std::string describe_kept(UnixTime second, TierSet tiers);

}  // namespace aofkit
