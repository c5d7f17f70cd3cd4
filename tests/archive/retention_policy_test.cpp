#include <aofkit/archive/retention/retention_policy.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

using namespace std::chrono_literals;
using Indexes = std::vector<std::size_t>;

/// Each is needed for a day longer than the one before. The present is day 10.
std::vector<GenerationFacts> daily(std::initializer_list<ByteCount> sizes) {
  std::vector<GenerationFacts> all;
  for (const ByteCount size : sizes) {
    all.push_back({.size = size,
                   .needed_until = Instant{24h * (all.size() + 1)},
                   .loads = true,
                   .may_be_only_copy = false});
  }
  return all;
}

RetentionPlan plan_for(const std::vector<GenerationFacts>& all, const Retention& limits,
                       Dropping dropping = Dropping::oldest_only) {
  return plan_retention(all, limits, dropping, Instant{24h * 10});
}

}  // namespace

TEST_CASE("the window overrules the size, and the newest generation always stays") {
  const auto all = daily({10, 10, 10, 10});
  CHECK(plan_for(all, {.keep = 24h * 8, .keep_size = 1}).expired() == Indexes{0, 1});
  CHECK(plan_for(all, {.keep = 24h * 8}).reasons[2] == KeepReason::in_window);
  CHECK(plan_for(all, {.keep_size = 30}).expired() == Indexes{0});
  CHECK(plan_for(all, {.keep = 1s}).reasons[3] == KeepReason::newest);
  CHECK(plan_for(all, {}).expired().empty());
}

TEST_CASE("what is kept for its own reason holds an archive's later history, and not a store's") {
  auto all = daily({10, 100, 10, 10});
  all[1].may_be_only_copy = true;
  CHECK(plan_for(all, {.keep = 1s}).reasons ==
        decltype(RetentionPlan::reasons){std::nullopt, KeepReason::only_copy,
                                         KeepReason::after_a_kept_one, KeepReason::newest});
  CHECK(plan_for(all, {.keep = 1s}, Dropping::any).expired() == Indexes{0, 2});
}

TEST_CASE(
    "the last generation that is whole and loads stays, and an unshipped one unless there is no "
    "room") {
  auto all = daily({10, 10, 10, 10});
  all[3].is_whole = false;
  all[2].loads = false;
  CHECK(plan_for(all, {.keep = 1s}).reasons[1] == KeepReason::last_that_loads);
  all[0].is_shipped = false;
  CHECK(plan_for(all, {.keep = 1s}).reasons[0] == KeepReason::not_shipped);
  CHECK(plan_for(all, {.keep = 1s, .keep_size = 39}).expired() == Indexes{0});
}

TEST_CASE("a costly fact is asked for only when it decides, and nothing goes on a guess") {
  auto all = daily({100, 10});
  all[0].may_be_only_copy = all[1].loads = std::nullopt;
  CHECK(!plan_for(all, {.keep = 24h * 30}).asks_if_it_loads);
  CHECK(plan_for(all, {.keep = 1s}).asks_if_it_loads == 1);
  all[1].loads = true;
  CHECK(plan_for(all, {.keep = 1s}).asks_if_only_copy == 0);
  CHECK(plan_for(all, {.keep = 1s}).expired().empty());
}

}  // namespace aofkit::testing
