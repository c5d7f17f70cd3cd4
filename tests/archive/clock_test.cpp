#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/rewrite/gc.h>

#include "tests/archive/stage.h"
#include "tests/support/property.h"

namespace aofkit::testing {
namespace {

constexpr int kYear = 365 * 86'400;

/// A counter under a clock that steps, and what each second has been seen to hold and to restore.
struct SteppedCounter : Stage {
  void happen(int event) {
    constexpr std::array kSteps{-3600s, -4s, -1s, 1s, 4s, 3600s};
    if (event < std::ssize(kSteps)) {
      const auto step = kSteps.at(static_cast<std::size_t>(event));
      for (auto skipped = 1s; skipped < std::min(step, 40s); ++skipped) {
        held[unix_seconds(second_of(clock.now() + skipped))].insert(fmt::format("0/n={}", count));
      }
      clock.step(step);
    } else if (event == 6) {
      is_running = !is_running;
      stop();
    } else if (event == 7 && is_running) {
      rewrite_to(++seq, fmt::format("SET n {}", count));
    } else if (event < 12) {
      write(seq, fmt::format("SET n {}", ++count));
    } else {
      clock.advance(1s);
    }
    const std::string state = fmt::format("0/n={}", count);
    held[unix_seconds(second_of(clock.now()))].insert(state);
    unseen.emplace_back(clock.uptime(), state);
    if (!is_running) return;
    run();
    // After a step while aofd was away, the new clock names the seconds of that absence too.
    for (const auto& [uptime, its_state] : std::exchange(unseen, {unseen.back()})) {
      held[unix_seconds(second_of(clock.now() - clock.uptime() + uptime))].insert(its_state);
    }
  }

  /// The first second that restores a state that it never had, or another than it did before.
  std::string first_wrong_second() {
    for (const TimeRange& range : timeline_of(archive()).restorable) {
      for (UnixTime time = range.from; time <= range.to; time += 1s) {
        // The newest second may still be in progress.
        if (time == chronology_of(archive()).periods.back().to) continue;
        const std::string state = restored(AtTime{time});
        const std::int64_t second = unix_seconds(time);
        if (!held[second].contains(state) || gave.emplace(second, state).first->second != state) {
          return fmt::format("{} restores {}", second - kStart, state);
        }
      }
    }
    return "";
  }

  bool is_running = true;
  int seq = 1;
  int count = 0;
  std::vector<std::pair<Duration, std::string>> unseen;
  std::map<std::int64_t, std::set<std::string>> held;
  std::map<std::int64_t, std::string> gave;
};

}  // namespace

TEST_CASE("a step is told from time that has passed") {
  const Instant last_seen = unix_time(kStart);
  const ClockMemory memory{ClockLine{"boot", last_seen - 1h}, last_seen};
  CHECK(step_since(memory, {last_seen + 48h, 49h}, "boot") == 0s);
  CHECK(step_since(memory, {last_seen + 400ms, 1h}, "boot") == 0s);
  CHECK(step_since(memory, {last_seen + 48h, 1h}, "boot") == 48h);
  CHECK(step_since(memory, {last_seen - 5s, 1h + 5s}, "boot") == -10s);
}

TEST_CASE("across a reboot, a long absence and a time before the archive's end count as steps") {
  const Instant last_seen = unix_time(kStart);
  const ClockMemory memory{ClockLine{"boot", last_seen - 1h}, last_seen};
  CHECK(step_since(memory, {last_seen + 3min, 1min}, "next") == 0s);
  CHECK(step_since(memory, {last_seen + 49h, 1h}, "next") == 48h);
  CHECK(step_since(memory, {last_seen - 2h, 1min}, "next") == -2h);
}

TEST_CASE_FIXTURE(Stage, "a clock that is a year ahead for two seconds costs no other second") {
  write(1, "SET k first");
  run(4);
  clock.step(kYear * 1s);
  run(2);
  clock.step(-kYear * 1s);
  run(1);
  write(1, "SET k later");
  run(2);
  write(1, "SET k last");
  run(1);
  CHECK(at(3) == "0/k=first");
  CHECK(at(8) == "0/k=later");
  CHECK(at(10) == "0/k=last");
  CHECK(at(11) == kRefused);
  CHECK(at(kYear + 5) == kRefused);
}

TEST_CASE_FIXTURE(Stage, "after a step back no earlier second restores a later FLUSHALL") {
  write(1, "SET k before");
  run(10);
  SUBCASE("while aofd runs") {}
  SUBCASE("while it is away") { stop(); }
  SUBCASE("across a reboot") {
    stop();
    clock.reboot();
  }
  clock.step(-6s);
  run(1);
  write(1, "FLUSHALL");
  run(1);
  CHECK(chronology_of(archive()).repeats_seconds());
  CHECK(at(9) == "0/k=before");
  run(6);
  CHECK_FALSE(chronology_of(archive()).repeats_seconds());
  CHECK(at(3) == "0/k=before");
  CHECK(at(5) == kRefused);
  CHECK(at(9) == kRefused);
  CHECK(at(11) == "");
}

TEST_CASE_FIXTURE(Stage, "a server's stamps from another clock do not steer a restore") {
  run(2);
  write(1, fmt::format("#TS:{}; SET k first", kStart + kYear));
  run(2);
  write(1, "SET k second");
  run(1);
  CHECK(mirror->skew() == (kYear - 2) * 1s);
  CHECK(ranges() == "[0 5]");
  CHECK(at(3) == "0/k=first");
  CHECK(at(4) == "0/k=second");
}

TEST_CASE("whatever the clock does, a second restores a state that it had, and never another") {
  check_property(
      [] {
        const auto events = *rc::gen::container<std::vector<int>>(
            30, rc::gen::resize(100, rc::gen::inRange(0, 24)));
        SteppedCounter counter;
        counter.write(1, "SET n 0");
        counter.run();
        counter.happen(23);
        counter.held[kStart].insert("0/n=0");
        for (std::size_t index = 0; index < events.size(); ++index) {
          counter.happen(events[index]);
          if (index % 10 == 9) RC_ASSERT(counter.first_wrong_second() == ""s);
        }
      },
      100);
}

TEST_CASE_FIXTURE(Stage, "a step is found across a reboot that also cost the last incr") {
  run(10);
  rewrite_to(2, "SET n 1");
  run(10);
  stop();
  files.remove("/archive/appendonlydir/appendonly.aof.2.incr.aof");
  clock.reboot();
  clock.step(-15s);
  run(1);
  CHECK(chronology_of(archive()).repeats_seconds());
  CHECK(at(6) != "0/n=1");
}

TEST_CASE_FIXTURE(
    Stage, "seconds that were shown twice stay refused a third time, without their history") {
  run(20);
  clock.step(-10s);
  run(15);
  rewrite_to(2, "SET n 1");
  clock.step(-13s);
  run(1);
  rewrite_to(3, "SET n 2");
  drop_history(writer->directory(), 2);
  run(15);
  CHECK(ranges() == "[26 28]");
}

}  // namespace aofkit::testing
