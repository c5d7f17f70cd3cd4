#include <aofkit/archive/store/backend/folder_store.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/store_backup.h>
#include <aofkit/core/text.h>

#include "tests/store/shipping_stage.h"

namespace aofkit::testing {
namespace {

/// Three generations of four seconds, each shipped second by second.
struct ThreeShipped : ShippingStage {
  void play(const std::function<void()>& ship_now) {
    run();
    for (int seq = 1; seq <= 3; ++seq) {
      if (seq > 1) rewrite_to(seq, fmt::format("SET n {}", 4 * (seq - 1)));
      for (int second = 0; second < 4; ++second) {
        write(seq, "INCR n");
        run(1);
        ship_now();
      }
    }
  }

  void play() {
    play([this] { ship(); });
    ship({.is_last = true});
  }

  Expired expire(Duration keep) { return drop_expired(store, {keep, false, &clock}); }
};

}  // namespace

TEST_CASE_FIXTURE(ThreeShipped, "a store restores each second as its archive does") {
  play();
  for (int second = 0; second <= 12; ++second) CHECK(from_store_at(second) == at(second));
  CHECK(from_store() == "0/n=12");
}

TEST_CASE("a failure at any request loses nothing, doubles nothing and overwrites nothing") {
  for (const bool is_killed : {false, true}) {
    for (std::size_t failure = 0; failure < 48; ++failure) {
      ThreeShipped stage;
      INFO(failure, is_killed);
      stage.store.fails_from = failure / 2;
      stage.store.first_failure_takes_effect = failure % 2 == 1;
      stage.play([&] {
        if (!error_of([&] { stage.ship(); })) return;
        stage.store.fails_from.reset();
        if (is_killed) stage.store_writer.reset();
        CHECK_FALSE(stage.first_wrong_second());
        CHECK(stage.from_store() != "error 3");
      });
      stage.store.fails_from.reset();
      stage.ship({.is_last = true});
      CHECK(stage.from_store() == "0/n=12");
      CHECK(stage.from_store_at(6) == stage.at(6));
      CHECK(stage.store.overwrites == 0);
    }
  }
}

TEST_CASE("no object that is missing, cut, swapped or altered gives wrong data") {
  for (const bool is_encrypted : {false, true}) {
    ThreeShipped stage;
    if (is_encrypted) {
      stage.recipients = {
          stage.identities.emplace_back(AgeIdentity::of(std::string(32, 'a'))).recipient};
    }
    stage.play();
    const std::map<std::string, std::string> sound = stage.store.objects;
    std::string other = sound.rbegin()->second;
    for (const auto& object : sound) {
      std::string altered = object.second.empty() ? "a note is empty" : object.second;
      altered[altered.size() - 6] ^= 1;
      for (const auto& bad : {std::optional<std::string>{},
                              {object.second.substr(0, object.second.size() - 1)},
                              {other},
                              {altered}}) {
        INFO(object.first);
        stage.store.objects.erase(object.first);
        if (bad) stage.store.objects.emplace(object.first, *bad);
        const std::string newest = stage.from_store();
        CHECK((newest == "0/n=12" || contains(stage.last_error.value().what(),
                                              object.first.substr(0, object.first.find('.')))));
        for (const int second : {2, 4, 7, 8, 11}) {
          const std::string found = stage.from_store_at(second);
          CHECK((found == fmt::format("0/n={}", second + 1) || found == "error 3" ||
                 found == kRefused));
        }
        stage.store.objects = sound;
      }
      other = object.second;
    }
  }
}

TEST_CASE_FIXTURE(ThreeShipped, "with both of its last markers gone, the newest state is refused") {
  play([this] { ship(); });
  const std::vector<std::string> markers = names(".marker");
  for (const std::string& name : std::span{markers}.last(2)) store.objects.erase(name);
  CHECK(from_store() == "error 3");
  CHECK(from_store_at(5) == at(5));
}

TEST_CASE_FIXTURE(ShippingStage, "a second that is only half shipped is not served") {
  run(2);
  write(1, "INCR n");
  run();
  ship();
  write(1, "INCR n");
  run(1);
  CHECK(from_store_at(2) == kRefused);
  ship();
  CHECK(from_store_at(2) == "0/n=2");
}

TEST_CASE_FIXTURE(ShippingStage,
                  "a gap that is found out late reaches the store though nothing is written") {
  run();
  count_and_ship(1, 5);
  writer->record_gap({unix_time(kStart + 2), unix_time(kStart + 3)});
  ship({.skips_idle_notes = true});
  CHECK(from_store_at(2) == kRefused);
  CHECK(from_store_at(1) == "0/n=2");
}

TEST_CASE_FIXTURE(
    ShippingStage,
    "after the clock steps back and aofd restarts, the newest state is the last written") {
  run();
  count_and_ship(1, 5);
  clock.step(-1h);
  store_writer.reset();
  count_and_ship(1, 2);
  CHECK(from_store() == "0/n=7");
}

TEST_CASE_FIXTURE(ShippingStage,
                  "a false future is outlived though a later writer's markers are lost") {
  run();
  count_and_ship(1, 5);
  clock.step(-1h);
  store_writer.reset();
  const std::vector<std::string> first = names(".marker");
  count_and_ship(1, 2);
  for (const std::string& name : names(".marker")) {
    if (std::ranges::count(first, name) == 0) store.objects.erase(name);
  }
  store_writer.reset();
  count_and_ship(1, 2);
  CHECK(from_store() == "0/n=9");
}

TEST_CASE_FIXTURE(ShippingStage,
                  "writes that the archive lost in a power cut and copied again are not doubled") {
  run();
  count_and_ship(1, 2);
  const std::string synced = files.content(kArchiveIncr);
  count_and_ship(1, 3);
  stop();
  files.put(kArchiveIncr, synced);
  write(1, "INCR n");
  run(2);
  CHECK(throws(ErrorKind::failed, "changed while it was being shipped", [this] { ship(); }));
  store_writer.reset();
  count_and_ship(1, 1);
  CHECK(from_store() == "0/n=7");
}

TEST_CASE_FIXTURE(ShippingStage, "an old copy of the archive does not take the store back") {
  run();
  count_and_ship(1, 2);
  const std::string old = files.content(kArchiveIncr);
  count_and_ship(1, 3);
  stop();
  files.put(kArchiveIncr, old);
  store_writer.reset();
  ship({.is_last = true});
  CHECK(from_store() == "0/n=5");
}

TEST_CASE_FIXTURE(ShippingStage, "a new writer ships again what the store has lost") {
  run();
  count_and_ship(1, 5);
  store.objects.erase(names("/incr-").at(2));
  CHECK(from_store() == "error 3");
  store_writer.reset();
  ship();
  CHECK(from_store() == "0/n=5");
}

TEST_CASE_FIXTURE(ShippingStage, "damage in the archive is reported, and never shipped as data") {
  run();
  for (const char* const command : {"SET a 1", "SET b 2", "SET c 3"}) {
    write(1, command);
    run(2);
  }
  stop();
  SUBCASE("in a value") { spoil(kArchiveIncr, "b\r\n$1"); }
  SUBCASE("in the protocol") { spoil(kArchiveIncr, "$1\r\nb"); }
  CHECK(ship({.is_last = true}).size() == 1);
  CHECK(from_store() == "error 3");
  CHECK(from_store_at(1) == "0/a=1");
}

TEST_CASE_FIXTURE(ThreeShipped,
                  "history that is damaged here after it was shipped stays whole there") {
  play();
  const std::string before = from_store_at(2);
  spoil(kArchiveIncr, "INCR");
  store_writer.reset();
  CHECK(ship({.is_last = true}).empty());
  CHECK(from_store_at(2) == before);
}

TEST_CASE_FIXTURE(ShippingStage, "small pieces are joined, at one request each") {
  run();
  ship();
  const std::size_t before = store.requests;
  const std::size_t notes_before = names("turns/-").size();
  count_and_ship(1, 1100);
  const std::size_t notes = names("turns/-").size() - notes_before;
  CHECK(notes <= 5);
  CHECK(store.requests - before == 1100 + notes);
  store.requests = 0;
  CHECK(from_store() == "0/n=1100");
  CHECK(store.requests < 30);
}

TEST_CASE("thirty quiet days take under 2,000 requests") {
  constexpr std::size_t kPieces = 30UL * 24 * 360;
  for (const ByteCount size : {250U, 2000U, 8000U}) {
    std::vector<Piece> pieces;
    std::vector<Joinable> tail;
    for (Offset end{size}; pieces.size() < kPieces; end += size) {
      tail = joined_with(std::move(tail), {.begin = {end - size}}, end);
      pieces.push_back({.begin = tail.back().begin, .end = {end}});
    }
    CHECK(cover_of(pieces, pieces.back().end).pieces.size() + kPieces / 1000 < 2000);
  }
}

TEST_CASE_FIXTURE(ShippingStage, "the pieces that a damaged joined one holds again still serve") {
  run();
  count_and_ship(1, 40);
  const auto is_joined = [](const std::string& name) {
    return std::get<Piece>(parse_object_name(name)->object).joins > 0;
  };
  const std::vector<std::string> all = names("/incr-");
  store.objects.at(*std::ranges::find_if(all, is_joined)).pop_back();
  CHECK(from_store() == "error 3");
  CHECK(contains(last_error->context().advice, "--to 2027-01-15T08:00:30Z"));
  CHECK(from_store_at(30) == at(30));
}

TEST_CASE_FIXTURE(ThreeShipped,
                  "a store's retention keeps every generation that its window needs") {
  play();
  CHECK(expire(9s).folders.empty());
  CHECK(expire(8s).folders.size() == 1);
  clock.advance(24h);
  CHECK(expire(0s).generations_left == 1);
  CHECK(from_store() == "0/n=12");
}

TEST_CASE_FIXTURE(ThreeShipped, "a step of the clock ages nothing in a store") {
  play();
  clock.step(24h * 365);
  CHECK(expire(1h).folders.empty());
  count_and_ship(3, 2);
  CHECK(expire(1h).folders.empty());
}

TEST_CASE_FIXTURE(ThreeShipped, "the newest whole generation outlasts a newer one with a hole") {
  play();
  store.objects.at(names("/base/").back()).clear();
  CHECK(expire(0s).generations_left == 2);
}

TEST_CASE_FIXTURE(ThreeShipped, "a store keeps the last generation that loads") {
  play();
  rewrite_to(4, rdb_file(rdb_string("n", "1") + rdb_string("n", "2")));
  count_and_ship(4, 3);
  CHECK(expire(0s).generations_left == 2);
}

TEST_CASE_FIXTURE(ShippingStage,
                  "a generation that began in a false future is not the newest for ever") {
  run();
  clock.step(1h);
  count_and_ship(1, 1);
  rewrite_to(2, "SET n 1");
  count_and_ship(2, 1);
  clock.step(-1h);
  count_and_ship(2, 1);
  set_manifest(2, {2, 3});
  count_and_ship(3, 1);
  finish_rewrite(3, "SET n 3");
  count_and_ship(3, 2);
  CHECK(from_store() == "0/n=6");
}

TEST_CASE_FIXTURE(ShippingStage, "a store keeps the data of a server that came back emptied") {
  write(1, "SET a " + std::string(5000, 'x'));
  run(2);
  put_parts(files, "", {""});
  run(2);
  ship();
  clock.advance(24h);
  CHECK(drop_expired(store, {0s, false, &clock}).folders.empty());
}

TEST_CASE("retention that fails at any request leaves right data, and the next run finishes") {
  ThreeShipped stage;
  stage.play();
  const std::map<std::string, std::string> all = stage.store.objects;
  for (std::size_t failure = 0;; ++failure) {
    stage.store.objects = all;
    stage.store.fails_from = stage.store.requests + failure;
    const bool has_failed = error_of([&] { stage.expire(0s); }).has_value();
    stage.store.fails_from.reset();
    CHECK_FALSE(stage.first_wrong_second());
    CHECK(stage.reader().problems().empty());
    CHECK(stage.expire(0s).generations_left == 1);
    if (!has_failed) break;
  }
}

TEST_CASE("a folder's object is whole or absent after any crash, and durable once it is put") {
  const auto store_in = [](MemoryFileSystem& files) {
    return make_folder_store(files, "file:///nas/store", "/nas/store");
  };
  const auto observe = [&](MemoryFileSystem& files) {
    return store_in(files)->get("a/b/c", kKiB).value_or("absent");
  };
  CHECK(sweep({.arrange = [](MemoryFileSystem& files) { files.add_folder("/nas"); },
               .act =
                   [&](MemoryFileSystem& files) {
                     // A second try has a name of its own, and syncs the same folder.
                     store_in(files)->put(observe(files) == "absent" ? "a/b/c" : "a/b/again",
                                          "bytes");
                   },
               .states = {"absent", "bytes"},
               .observe = observe,
               .crashes_retries = false}) == "");
}

TEST_CASE_FIXTURE(
    ShippingStage,
    "the end of a rewrite takes no write out of the store while its base is not there") {
  run();
  count_and_ship(1, 2);
  set_manifest(1, {1, 2});
  count_and_ship(2, 3);
  finish_rewrite(2, "SET n 2");
  run();
  for (std::size_t failure = 0; failure < 6; ++failure) {
    store.fails_from = store.requests + failure;
    error_of([this] { ship(); });
    store.fails_from.reset();
    CHECK(from_store() == "0/n=5");
  }
}

TEST_CASE_FIXTURE(ShippingStage,
                  "a step back after a rewrite does not make the old generation the newest") {
  run();
  set_manifest(1, {1, 2});
  count_and_ship(2, 3);
  finish_rewrite(2, "");
  run();
  clock.step(-1h);
  count_and_ship(2, 2);
  CHECK(from_store() == "0/n=5");
}

TEST_CASE_FIXTURE(ShippingStage, "a backup from a clock that was ahead hides no later one") {
  const StoreWriterOptions options{.clock = &clock};
  for (const Duration step : {Duration{24h}, Duration{-24h}, Duration{1s}}) {
    clock.step(step);
    write(1, "INCR n");
    backup_to_store(files, here(), store, {options});
    CHECK(from_store() == dataset(files));
  }
}

TEST_CASE_FIXTURE(ShippingStage,
                  "a new archive of a restored server takes no second from the store") {
  const auto stamped = [](int second, int value) {
    return fmt::format("#TS:{};SET k {}", kStart + second, value);
  };
  write(1, stamped(0, 1));
  run(3);
  write(1, stamped(3, 2));
  run(3);
  ship({.is_last = true});
  stop();
  store_writer.reset();
  remove_tree(files, "/archive");
  files.put(incr_path(1), commands(stamped(0, 1)));
  clock.advance(10s);
  run(2);
  ship();
  CHECK(from_store_at(4) == "0/k=2");
  CHECK(from_store_at(10) == kRefused);
  CHECK(from_store_at(17) == "0/k=1");
}

TEST_CASE_FIXTURE(ShippingStage, "the only copy of the data outlasts any number of emptied ones") {
  write(1, "SET a " + std::string(5000, 'x'));
  for (int copy = 0; copy < 4; ++copy) {
    backup_to_store(files, here(), store, {{.clock = &clock}});
    put_parts(files, commands("SET b 1"), {""});
    clock.advance(1h);
    drop_expired(store, {0s, false, &clock});
  }
  CHECK(contains(from_store_at(0), "0/a=xxx"));
}

TEST_CASE("nothing is put under a mount point whose volume has gone") {
  MemoryFileSystem files;
  files.add_folder("/nas");
  const auto store = make_folder_store(files, "file:///nas", "/nas");
  store->put("a/b", "bytes");
  remove_tree(files, "/nas/a");
  CHECK(throws(ErrorKind::failed, "has gone", [&] { store->put("a/c", "bytes"); }));
}

}  // namespace aofkit::testing
