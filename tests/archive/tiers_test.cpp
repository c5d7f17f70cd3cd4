#include <iomanip>
#include <random>
#include <set>
#include <sstream>

#include <aofkit/archive/retention/retention_policy.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

using namespace std::chrono_literals;
using Generations = std::vector<GenerationFacts>;

constexpr UnixTime kNewYear = std::chrono::sys_days{std::chrono::year{2024} / 1 / 1};

/// Three years of generations from a minute to two months long, with outages between some.
Generations made_up_years(std::mt19937& chance) {
  const auto some_time = [&chance] {
    constexpr std::array<std::uint32_t, 8> kMost{60,     3600,   3600,    86'400,
                                                 86'400, 86'400, 600'000, 5'000'000};
    return std::chrono::seconds{1 + chance() % kMost.at(chance() % kMost.size())};
  };
  Generations all;
  for (UnixTime from = kNewYear; from < kNewYear + 3 * 365 * 24h;) {
    const UnixTime to = from + some_time();
    all.push_back({.size = 100,
                   .needed_until = to,
                   .is_whole = chance() % 30 != 0,
                   .loads = true,
                   .may_be_only_copy = false,
                   .serves = {{from, to}}});
    from = to + 1s + (chance() % 5 == 0 ? some_time() : 0s);
  }
  return all;
}

/// Carries the plan out as a store does: what only a tier keeps ends with its last needed second.
RetentionPlan sweep_once(Generations& all, Duration window, const Tiers& tiers, Instant now) {
  RetentionPlan plan = plan_retention(all, {window}, Dropping::any, now, {tiers});
  Generations left;
  for (std::size_t index = 0; index < all.size(); ++index) {
    GenerationFacts& facts = all[index];
    if (plan.reasons[index] == KeepReason::tier && facts.is_whole) {
      facts.serves.back().to = common_seconds(facts.serves, plan.needed).back().to;
    }
    if (plan.reasons[index]) left.push_back(facts);
  }
  all = std::move(left);
  return plan;
}

TimeSet served_by(const Generations& all) {
  std::vector<TimeRange> ranges;
  for (const GenerationFacts& facts : all) ranges.push_back(facts.serves.front());
  return time_set_of(ranges);
}

/// By the C library's calendar, one day after the other.
std::set<UnixTime> last_by_calendar(const Generations& all, const char* format, std::size_t count) {
  std::map<std::string, UnixTime> last;
  for (const GenerationFacts& facts : all) {
    const TimeRange range = facts.serves.front();
    for (UnixTime day = std::chrono::floor<std::chrono::days>(range.from);
         facts.is_whole && day <= range.to; day += 24h) {
      const std::time_t seconds = unix_seconds(day);
      std::tm fields{};
      std::ostringstream name;
      name << std::put_time(::gmtime_r(&seconds, &fields), format);
      last[name.str()] = std::min<UnixTime>(day + 24h - 1s, range.to);
    }
  }
  std::set<UnixTime> seconds;
  for (auto each = last.rbegin(); each != last.rend() && seconds.size() < count; ++each) {
    seconds.insert(each->second);
  }
  return seconds;
}

Generations one_a_day(int days) {
  Generations all;
  for (int day = 0; day < days; ++day) {
    const UnixTime second = kNewYear + day * 24h + 2h;
    all.push_back({.size = 100,
                   .needed_until = second,
                   .loads = true,
                   .may_be_only_copy = false,
                   .serves = {{second, second}}});
  }
  return all;
}

}  // namespace

TEST_CASE("over years, tiers keep the calendar's seconds and no more, however often they run") {
  for (unsigned seed = 1; seed <= 20; ++seed) {
    CAPTURE(seed);
    std::mt19937 chance{seed};
    const Generations all = made_up_years(chance);
    const auto up_to = [&chance](unsigned most) {
      return static_cast<std::uint32_t>(chance() % most);
    };
    const Tiers tiers{{up_to(15), up_to(9), 1 + up_to(24)}};
    const Duration window = up_to(3) * 100h;
    const Instant end = all.back().needed_until;

    Generations often;
    for (const GenerationFacts& next : all) {
      often.push_back(next);
      if (chance() % 4 != 0) sweep_once(often, window, tiers, next.needed_until);
    }
    sweep_once(often, window, tiers, end);
    Generations once = all;
    const RetentionPlan plan = sweep_once(once, window, tiers, end);
    CHECK(served_by(often) == served_by(once));

    constexpr std::array kFormats{"%F", "%G-%V", "%Y-%m"};
    for (std::size_t tier = 0; tier < kFormats.size(); ++tier) {
      for (const UnixTime second :
           last_by_calendar(all, kFormats.at(tier), tiers.counts.at(tier))) {
        CHECK((holds(served_by(once), second) && plan.kept.contains(second) &&
               plan.kept.at(second)[tier]));
      }
    }
    // A damaged generation's seconds are kept beside those.
    CHECK(plan.kept.size() <= 2 * (tiers.counts[0] + tiers.counts[1] + tiers.counts[2]));
    for (std::size_t index = 0; index < all.size(); ++index) {
      const bool has_one = !common_seconds(all[index].serves, seconds_among(plan.kept)).empty();
      CHECK((plan.reasons[index] != KeepReason::tier || has_one));
    }

    // After an outage of ten years, or with a clock that is as far out, each of them is still
    // there.
    for (const Instant now : {end + 3650 * 24h, end - 3650 * 24h}) {
      Generations later = once;
      sweep_once(later, window, tiers, now);
      CHECK(without(seconds_among(plan.kept), served_by(later)).empty());
    }
  }
}

TEST_CASE("a day that only a wrong clock has shown takes no real day's place") {
  Generations all = one_a_day(5);
  const UnixTime real = all.back().serves.back().to;
  const UnixTime wrong = real + 400 * 24h;
  all.push_back({.size = 100, .needed_until = wrong, .loads = true, .serves = {{wrong, wrong}}});
  const auto dropped = [&all](Instant now, std::vector<ClockJump> jumps) {
    return plan_retention(all, {0s}, Dropping::any, now,
                          {.tiers = {{3}}, .jumps = std::move(jumps)})
        .expired()
        .size();
  };
  CHECK(dropped(wrong, {}) == 3);
  CHECK(dropped(wrong, {{wrong, 400 * 24h}}) == 2);
  CHECK(dropped(real, {}) == 2);
  CHECK(dropped(wrong, {{real, 20h}, {wrong, 400 * 24h}}) == 3);
}

TEST_CASE("an archive has holes only behind what a tier keeps") {
  Generations all = one_a_day(40);
  const auto expired = [&all] {
    return plan_retention(all, {0s}, Dropping::oldest_only, all.back().needed_until, {{{0, 0, 2}}})
        .expired();
  };
  CHECK(expired().size() == 38);
  all[35].is_shipped = false;
  CHECK(expired().size() == 34);
}

}  // namespace aofkit::testing
