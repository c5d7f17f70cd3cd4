#include <aofkit/archive/drill/driller.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

using namespace std::chrono_literals;

constexpr Instant kLastRound{1000h};

/// For an aofd that drills daily and reads the checksums weekly, a second after a drill with these
/// faults.
Duration wait_after(std::vector<DrillFault> faults, std::uint64_t failures_in_a_row = 1) {
  const DrillRecord record{.is_drill = true,
                           .finished = kLastRound,
                           .faults = std::move(faults),
                           .last_drill = kLastRound};
  const NextRound next =
      next_round({24h, 168h}, record, failures_in_a_row, kLastRound - 1h, kLastRound + 1s);
  REQUIRE(next.is_drill);
  return next.time.value() - kLastRound;
}

}  // namespace

TEST_CASE(
    "the first drill is due at once, and the first reading of the checksums after its interval") {
  CHECK(next_round({24h, 168h}, {}, 0, kLastRound, kLastRound + 1min).time == kLastRound);
  const NextRound reading = next_round({std::nullopt, 168h}, {}, 0, kLastRound, kLastRound + 1min);
  CHECK((reading.time == kLastRound + 168h && !reading.is_drill));
  CHECK(!next_round({}, {}, 0, kLastRound, kLastRound).time);
}

TEST_CASE("a drill comes sooner after a fault, and ever less soon while a store keeps failing") {
  CHECK(wait_after({}) == 24h);
  CHECK(wait_after({{.is_of_newest = true}}) == 1h);
  CHECK(wait_after({{.step = kAgeOfArchive}}) == 15min);
  const DrillFault in_store{.is_in_store = true, .is_of_newest = true};
  CHECK(wait_after({in_store}) == 30s);
  CHECK(wait_after({in_store}, 3) == 2min);
  CHECK(wait_after({in_store}, 1000) == 1h);
}

TEST_CASE("a drill's fault is owed a drill, and a time from a wrong clock puts nothing off") {
  DrillRecord record{
      .is_drill = true, .finished = kLastRound, .faults = {{}}, .last_drill = kLastRound};
  CHECK(next_round({std::nullopt, 1h}, record, 1, kLastRound, kLastRound).is_drill);
  record.faults.clear();
  CHECK(next_round({24h}, record, 0, kLastRound - 500h, kLastRound - 499h).time ==
        kLastRound - 500h);
}

}  // namespace aofkit::testing
