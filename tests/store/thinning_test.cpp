#include <random>

#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/rewrite/gc.h>

#include "tests/store/shipping_stage.h"
#include "tests/support/sweep.h"

namespace aofkit::testing {
namespace {

using namespace std::chrono_literals;

/// Days of writes and rewrites at random times.
struct ShippedDays : ShippingStage {
  void play(
      unsigned seed, int steps, const std::function<void()>& after_each = [] {}) {
    std::mt19937 chance{seed};
    run();
    for (; steps > 0; --steps) {
      if (chance() % 3 == 0) rewrite_to(++seq, fmt::format("SET n {}", count));
      write(seq, "INCR n");
      ++count;
      run(2);
      ship();
      clock.advance(std::chrono::seconds{chance() % 50'000});
      run(1);
      ship();
      after_each();
    }
  }

  Expired expire(Tiers tiers) { return drop_expired(store, {0s, false, &clock, {tiers}}); }
  ShardTimes stored_times() { return read_store_back(store, {}).times; }
  KeptSeconds due(Tiers tiers) {
    return tier_seconds_in(time_set_of(timeline_of(archive()).restorable), tiers, {}, clock.now());
  }

  /// Each of `kept`, and both ends of all else that it has, are as in the archive.
  void check_store(const KeptSeconds& kept) {
    std::vector<UnixTime> seconds;
    for (const TimeRange& range : stored_times().restorable) {
      seconds.insert(seconds.end(), {range.from, range.to});
    }
    for (const auto& each : kept) {
      if (each.first + 1s < clock.now()) seconds.push_back(each.first);
    }
    for (const UnixTime second : seconds) {
      CHECK(from_store(AtTime{second}) == restored(AtTime{second}));
    }
    CHECK(from_store() == fmt::format("0/n={}", count));
  }

  std::optional<std::string> newest_by_notes() {
    const auto listing = newest_listing_of(store);
    return listing ? std::optional{listing->second.generations.back().folder} : std::nullopt;
  }

  int seq = 1;
  int count = 0;
};

constexpr Tiers kFewOfEach{{3, 2, 1}};

}  // namespace

TEST_CASE(
    "a thinned store restores its kept seconds as the archive does, however often it is thinned") {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    ShippedDays once;
    once.play(seed, 40);
    const std::size_t objects = once.store.objects.size();
    CHECK(once.expire(kFewOfEach).plan.warnings.empty());
    once.check_store(once.due(kFewOfEach));
    CHECK(once.store.objects.size() < objects / 2);
    CHECK(once.expire(kFewOfEach).plan.steps.empty());
    CHECK_FALSE(once.stored_times().kept().empty());
    for (const auto& each : once.stored_times().kept()) {
      CHECK(once.due(kFewOfEach).at(each.first) == each.second);
    }

    ShippedDays often;
    often.play(seed, 40, [&often] { often.expire(kFewOfEach); });
    CHECK(often.stored_times().restorable == once.stored_times().restorable);
    CHECK(often.stored_times().kept() == once.stored_times().kept());
    CHECK(often.store.overwrites == 0);
  }
}

TEST_CASE_FIXTURE(
    ShippedDays,
    "thinning that breaks off at any request loses no kept second, and is finished later") {
  play(4, 12);
  const auto before = store.objects;
  store.requests = 0;
  expire({{2}});
  const std::size_t requests = store.requests;
  const ShardTimes finished = stored_times();
  for (std::size_t at = 0; at < requests; at += 1 + at % 2) {
    store.objects = before;
    store.requests = 0;
    store.fails_from = at;
    store.first_failure_takes_effect = at % 2 == 0;
    CHECK(error_of([&] { expire({{2}}); }));
    store.fails_from.reset();
    check_store(due({{2}}));
    expire({{2}});
    CHECK(stored_times().restorable == finished.restorable);
  }
}

TEST_CASE_FIXTURE(ShippedDays, "a new writer does not fill a thinned generation again") {
  play(5, 12);
  const std::vector<std::string> thinned = expire({{2}}).thinned;
  REQUIRE_FALSE(thinned.empty());
  const std::vector<std::string> left = names(thinned.front());
  store_writer.reset();
  ship();
  CHECK(names(thinned.front()) == left);
  check_store(due({{2}}));
}

TEST_CASE("a gap that a later generation recorded outlives that generation") {
  std::vector<Entry> parts(2);
  add_keys(parts[0], {.from = unix_time(10)});
  add_keys(parts[1], {.to = unix_time(30)});
  set_apart(parts, {{unix_time(10), unix_time(19)}, {unix_time(25), unix_time(32)}}, {}, {});
  CHECK(keys_of(parts[1]).doubts == TimeSet{{unix_time(20), unix_time(24)}});
  CHECK(keys_of(parts[1]).to == unix_time(32));
}

TEST_CASE("sweep: an archive that is thinned keeps its kept seconds at every step") {
  ShippedDays days;
  days.play(6, 14);
  days.stop();
  const KeptSeconds kept = days.due({{3}});
  const auto observe = [&](MemoryFileSystem& files) {
    const Chronology chronology = chronology_of(View::pin(files, archive_location()));
    std::string text;
    for (const auto& each : kept) {
      const Period* const period = chronology.period_at(each.first);
      text += ' ' + (period != nullptr && is_whole(chronology.generations[period->generation])
                         ? chronology.generations[period->generation].front().entry.file
                         : "lost");
    }
    return text;
  };
  const auto thin = [&](MemoryFileSystem& files) {
    OwnedDirectory directory{files, archive_location()};
    HistoryJudge judge{{0s}, {{{3}}}};
    judge.count_expired(View::pin(files, archive_location()), days.clock.now());
    thin_archive(directory, judge.plan(), false);
    drop_history(directory, 0);
  };
  const std::string before = observe(days.files);
  CHECK(sweep({.arrange =
                   [&](MemoryFileSystem& files) {
                     for (const auto& [path, bytes] : days.files.tree()) {
                       if (path.starts_with("/archive/appendonlydir/")) files.put(path, bytes);
                     }
                   },
               .act = thin,
               .states = {before},
               .observe = observe}) == "");
  const std::size_t generations = generations_of(days.archive()).size();
  thin(days.files);
  CHECK(generations_of(days.archive()).size() < generations);
  CHECK(before.find("lost") == std::string::npos);
}

TEST_CASE_FIXTURE(ShippedDays,
                  "the newest generation of a large store is found in a few requests") {
  play(7, 120);
  store.requests = 0;
  const auto by_notes = newest_by_notes();
  CHECK(store.requests < 20);
  CHECK(by_notes == settled_listing_of(store).second.generations.back().folder);

  SUBCASE("but not past the turn of a daemon that leaves no notes") {
    store.put(turn_name(1), "old");
  }
  SUBCASE("nor past a generation without one") {
    for (const std::string& name : names(*by_notes)) {
      if (name.starts_with(kNotePrefix)) store.objects.erase(name);
    }
  }
  SUBCASE("nor with its markers lost") {
    for (const std::string& name : names(*by_notes)) {
      if (name.find(".marker") != std::string::npos) store.objects.erase(name);
    }
  }
  SUBCASE("nor after the clock has stepped back") {
    clock.step(-48h);
    run(2);
    rewrite_to(++seq, "SET n 0");
    run(2);
    ship();
  }
  CHECK_FALSE(newest_by_notes());
}

TEST_CASE_FIXTURE(ShippedDays,
                  "a generation that was listed in brief is restored and thinned all the same") {
  play(8, 12);
  for (int stray = 0; stray < 20'000; ++stray) {
    store.objects[fmt::format("{}0/{}", kStoreRoot, stray)];
  }
  CHECK(Catalog::of(store).generations.begin()->second.is_brief);
  CHECK(from_store(AtTime{unix_time(kStart + 1)}) == at(1));
  CHECK_FALSE(expire({{2}}).thinned.empty());
  const UnixTime kept = stored_times().kept().begin()->first;
  CHECK(from_store(AtTime{kept}) == restored(AtTime{kept}));
}

}  // namespace aofkit::testing
