#include <ctime>

#include <aofkit/core/format.h>
#include <aofkit/rewrite/timing.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

using namespace std::chrono_literals;

/// A policy that is due at 100 bytes, on a clock that shows midnight in local time.
struct TimedHost {
  explicit TimedHost(std::string_view window, Duration jitter = {})
      : policy(shared_policy(
            {.trigger = {.min_size = 10, .max_size = 1000},
             .window = window.empty() ? std::nullopt : std::optional{DailyWindow::parse(window)},
             .jitter = jitter})) {
    const std::time_t now = unix_seconds(second_of(clock.now()));
    std::tm local{};
    ::localtime_r(&now, &local);
    clock.advance(24h - local.tm_hour * 1h - local.tm_min * 1min);
  }

  std::string after(Duration wait, ByteCount size = 100) {
    clock.advance(wait);
    return timing.obstacle(size, 10).value_or("not due");
  }

  FakeClock clock;
  SharedRewritePolicy policy;
  RewriteTiming timing{clock, policy, [](LogLevel /*level*/, const std::string& /*text*/) {},
                       [](Duration longest) { return longest; }};
};

}  // namespace

TEST_CASE("a window holds a rewrite back, but not one of an AOF that is too large") {
  TimedHost host{"02:00-05:00"};
  CHECK(host.after(0s, 10) == "not due");
  CHECK(host.after(2h - 1s) == "the rewrite window, 02:00-05:00");
  CHECK(host.after(0s, 1001) == "");
  CHECK(host.after(1s) == "");
  CHECK(host.after(3h - 1s) == "");
  CHECK(host.after(1s) != "");
}

TEST_CASE("a window may pass midnight, or end there") {
  TimedHost late{" 23:30 - 0:15"};
  CHECK(late.after(14min) == "");
  CHECK(late.after(1min) != "");
  CHECK(late.after(23h + 15min) == "");
  TimedHost evening{"22:00-24:00"};
  CHECK(evening.after(0s) != "");
  CHECK(evening.after(24h - 1s) == "");
  for (const char* const bad : {"2-5", "02:00", "02:60-05:00", "02:00-24:01", "02:00-02:00",
                                "1:00-2:00-3:00", "00:00-24:00"}) {
    CHECK(throws(ErrorKind::usage, "time", [bad] { DailyWindow::parse(bad); }));
  }
}

TEST_CASE("the jitter counts from when a rewrite could start, and ends inside the window") {
  TimedHost host{"02:00-05:00", 1h};
  CHECK(host.after(2h) == "the jitter");
  CHECK(host.after(1h - 1s) == "the jitter");
  CHECK(host.after(1s) == "");
  host.timing.record_success();
  CHECK(host.after(90min) == "the jitter");
  CHECK(host.after(29min) == "");
}

TEST_CASE("hosts draw different waits, and none above the jitter") {
  FakeClock clock;
  std::vector<RewriteTiming> hosts;
  hosts.reserve(100);
  for (int count = 0; count < 100; ++count) {
    hosts.emplace_back(clock, shared_policy({.trigger = {.min_size = 0}, .jitter = 1h}),
                       [](LogLevel /*level*/, const std::string& /*text*/) {});
  }
  const auto started_after = [&](Duration wait) {
    clock.advance(wait);
    return std::ranges::count_if(hosts,
                                 [](RewriteTiming& host) { return host.obstacle(100, 1) == ""; });
  };
  started_after(0s);
  // All or none by half-time has a chance of one in 2^99.
  CHECK(started_after(30min) % 100 != 0);
  CHECK(started_after(30min) == 100);
}

TEST_CASE("a new policy takes effect at once, and the failures so far stay") {
  TimedHost host{"", 1h};
  CHECK(host.after(0s) == "the jitter");
  for (int count = 0; count < 3; ++count) host.timing.record_failure("no fork");
  host.policy->update([](RewritePolicy& policy) {
    policy.jitter = {};
    policy.backoff.first_delay = 5min;
  });
  CHECK(host.after(4min) == "the backoff");
  CHECK(host.after(1min) == "");
  host.timing.record_success();
  RewriteStatus status;
  host.timing.report_in(status);
  CHECK(fmt::format("{} {}", status.failures, status.consecutive_failures) == "3 0");
}

}  // namespace aofkit::testing
