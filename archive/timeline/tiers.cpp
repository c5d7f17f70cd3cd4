#include <algorithm>

#include <aofkit/archive/timeline/tiers.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// Of the day, week or month that holds it.
UnixTime start_in_tier(std::size_t tier, UnixTime time) {
  const auto day = std::chrono::floor<std::chrono::days>(time);
  if (tier == 0) return day;
  if (tier == 1) return day - (std::chrono::weekday{day} - std::chrono::Monday);
  const std::chrono::year_month_day date{day};
  return std::chrono::sys_days{date.year() / date.month() / 1};
}

std::optional<UnixTime> last_before(const TimeSet& set, UnixTime end) {
  const auto later = std::ranges::lower_bound(set, end, {}, &TimeRange::from);
  if (later == set.begin()) return std::nullopt;
  return std::min(std::prev(later)->to, end - 1s);
}

std::vector<UnixTime> last_seconds(std::size_t tier, std::uint32_t count, const TimeSet& restorable,
                                   std::span<const ClockJump> jumps, Instant now) {
  std::vector<UnixTime> seconds;
  std::uint32_t left = count;
  int jumped_into = 0;
  for (auto second = last_before(restorable, UnixTime::max()); second && left > 0;) {
    seconds.push_back(*second);
    const UnixTime start = start_in_tier(tier, *second);
    const bool is_jumped_into = std::ranges::any_of(jumps, [&](const ClockJump& jump) {
      return start_in_tier(tier, jump.to) == start && jump.to - jump.size < start;
    });
    // That is how time passes on a machine that is paused each night.
    if (is_jumped_into && ++jumped_into > 1) return last_seconds(tier, count, restorable, {}, now);
    if (start <= now && !is_jumped_into) --left;
    second = last_before(restorable, start);
  }
  return seconds;
}

}  // namespace

KeptSeconds tier_seconds_in(const TimeSet& restorable, const Tiers& tiers,
                            std::span<const ClockJump> jumps, Instant now) {
  KeptSeconds kept;
  for (std::size_t tier = 0; tier < kTierNames.size(); ++tier) {
    for (const UnixTime second :
         last_seconds(tier, tiers.counts.at(tier), restorable, jumps, now)) {
      kept[second].set(tier);
    }
  }
  return kept;
}

KeptSeconds kept_seconds_in(const TimeSet& restorable, const TierSpans& spans) {
  KeptSeconds kept;
  for (std::size_t tier = 0; tier < spans.size(); ++tier) {
    const TimeSet within = common_seconds(restorable, spans.at(tier));
    for (auto second = last_before(within, UnixTime::max()); second;
         second = last_before(within, start_in_tier(tier, *second))) {
      kept[*second].set(tier);
    }
  }
  return kept;
}

TierSpans spans_of(const KeptSeconds& kept) {
  TierSpans spans;
  for (const auto& [second, tiers] : kept) {
    for (std::size_t tier = 0; tier < tiers.size(); ++tier) {
      if (tiers[tier]) spans.at(tier) = united(std::move(spans.at(tier)), {{second, second}});
    }
  }
  return spans;
}

void add_kept(KeptSeconds& all, const KeptSeconds& more) {
  for (const auto& [second, tiers] : more) all[second] |= tiers;
}

TimeSet seconds_among(const KeptSeconds& kept) {
  std::vector<TimeRange> ranges;
  for (const auto& each : kept) ranges.push_back({each.first, each.first});
  return time_set_of(std::move(ranges));
}

std::vector<std::string_view> names_of(TierSet tiers) {
  std::vector<std::string_view> names;
  for (std::size_t tier = 0; tier < tiers.size(); ++tier) {
    if (tiers[tier]) names.push_back(kTierNames.at(tier));
  }
  return names;
}

std::string describe_kept(UnixTime second, TierSet tiers) {
  return fmt::format("{} ({})", format_time(second), fmt::join(names_of(tiers), ", "));
}

}  // namespace aofkit
