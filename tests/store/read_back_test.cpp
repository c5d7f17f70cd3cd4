#include <thread>

#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/archive/store/ship/store_record.h>
#include <aofkit/core/text.h>

#include "tests/store/shipping_stage.h"
#include "tests/support/seconds.h"

namespace aofkit::testing {
namespace {

struct ReadBackStage : ShippingStage {
  void ship_generations(int count) {
    run();
    for (int seq = 1; seq <= count; ++seq) {
      if (seq > 1) rewrite_to(seq, fmt::format("SET n {}", 3 * (seq - 1)));
      count_and_ship(seq, 3);
    }
  }

  StoreReading whole_look() { return read_store_back(store, store_writer->end()); }

  /// Waits for the first reading of a large store, which a thread does.
  StoreReading running_look() {
    if (!read_back) read_back.emplace(store, clock, 1s, Catalog::of(store));
    read_back->note_put(store_writer->take_unconfirmed());
    for (;; std::this_thread::sleep_for(1ms)) {
      if (auto look = read_back->read(store_writer->end())) return *look;
    }
  }

  std::optional<ReadBack> read_back;
};

}  // namespace

TEST_CASE_FIXTURE(ReadBackStage,
                  "whichever object is lost, a look passes only if a restore is right") {
  ship_generations(2);
  CHECK_FALSE(whole_look().fault);
  const auto sound = store.objects;
  int faults = 0;
  for (const auto& object : sound) {
    INFO(object.first);
    store.objects.erase(object.first);
    const StoreReading look = whole_look();
    faults += look.fault ? 1 : 0;
    CHECK(look.fault.has_value() == (from_store() != "0/n=6"));
    for (const TimeRange& range : look.times.restorable) {
      for (UnixTime time = range.from; time <= range.to; time += 1s) {
        CHECK(from_store(AtTime{time}) == restored(AtTime{time}));
      }
    }
    store.objects = sound;
  }
  CHECK(faults >= 3);
}

TEST_CASE_FIXTURE(ReadBackStage,
                  "wherever a listing ends, a look passes only if a restore is right") {
  ship_generations(2);
  for (std::size_t count = 0; count <= store.objects.size(); ++count) {
    INFO(count);
    store.listing_ends_after = count;
    bool is_read_back = false;
    error_of([&] { is_read_back = !whole_look().fault; });
    CHECK(is_read_back == (from_store() == "0/n=6"));
  }
}

TEST_CASE_FIXTURE(ReadBackStage, "an earlier copy in the store's place is found out") {
  ship_generations(1);
  const auto earlier = store.objects;
  count_and_ship(1, 2);
  store.objects = earlier;
  CHECK(contains(whole_look().fault.value().what(), "though it was shipped up to"));
}

TEST_CASE_FIXTURE(ReadBackStage,
                  "a false time that an archive has left behind does not let another outrank it") {
  ship_generations(1);
  for (const auto step : {1h, -1h}) {
    clock.step(step);
    count_and_ship(1, 1);
  }
  ShippingStage other;
  other.clock = clock;
  other.run(1);
  StoreWriter{store, {.clock = &other.clock}}.ship(local_generations_of(other.archive(), {}), {});
  count_and_ship(1, 3);
  CHECK_FALSE(whole_look().fault);
  CHECK(from_store() == "0/n=8");
}

TEST_CASE("a look at a large store takes as many requests as one at a third of it") {
  std::vector<std::size_t> requests;
  for (const int generations : {11, 33}) {
    ReadBackStage stage;
    stage.ship_generations(generations);
    CHECK_FALSE(stage.running_look().fault);
    stage.count_and_ship(generations, 1);
    const std::size_t before = stage.store.requests;
    CHECK_FALSE(stage.running_look().fault);
    requests.push_back(stage.store.requests - before);

    const auto earlier = stage.store.objects;
    stage.count_and_ship(generations, 1);
    stage.store.objects = earlier;
    CHECK(stage.running_look().fault);
  }
  CHECK(requests[0] == requests[1]);
  CHECK(requests[0] <= 3);
}

TEST_CASE_FIXTURE(ReadBackStage, "the running window of a large store is that of a whole look") {
  ship_generations(11);
  for (int seq = 12; seq < 60; ++seq) {
    if (seq % 7 == 0) clock.step(seq % 2 == 0 ? 9s : -5s);
    if (seq % 11 == 0) {
      stop();
      write(seq - 1, "INCR n");
      clock.advance(4s);
    }
    rewrite_to(seq, "SET n 0");
    for (int second = 0; second < 2; ++second) {
      count_and_ship(seq, 1);
      INFO(seq);
      CHECK(text_of(running_look().times.restorable) == text_of(whole_look().times.restorable));
    }
  }
}

TEST_CASE_FIXTURE(ReadBackStage, "a loss in a large store's history is found in time") {
  ship_generations(12);
  const TimeSet before = running_look().times.restorable;
  store.objects.erase(names("/base/").front());
  clock.advance(1min);
  StoreReading look = running_look();
  while (look.damaged_history.empty()) look = running_look();
  CHECK_FALSE(look.fault);
  CHECK_FALSE(without(before, look.times.restorable).empty());
}

TEST_CASE("sweep: an archive's note of its store is the old one or the new") {
  const auto note = [](std::uint64_t turn) {
    return [turn](MemoryFileSystem& files) {
      files.add_folder("/archive");
      write_store_record(files, "/archive", {"file:///store", turn, "name"});
    };
  };
  CHECK(sweep({.arrange = note(1),
               .act = note(2),
               .states = {"1", "2"},
               .observe = [](MemoryFileSystem& files) {
                 const auto records = read_store_records(files, "/archive");
                 return std::to_string(records.empty() ? 0 : records.front().turn);
               }}) == "");
}

}  // namespace aofkit::testing
