#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/archive/cluster/restore/key_sorter.h>
#include <aofkit/core/text.h>

#include "tests/archive/stage.h"

namespace aofkit::testing {
namespace {

/// What one shard's stream holds before its cut, and after it.
struct ShardStream {
  std::string shard;
  std::string before;
  std::string after;
};

MovingKeys traced(const std::vector<ShardStream>& streams) {
  MovingKeys keys{{}};
  for (const auto note : {&MovingKeys::note_arrival, &MovingKeys::note_command}) {
    for (const ShardStream& stream : streams) {
      MemoryFileSystem files;
      const std::string before = commands(stream.before);
      put_parts(files, "", {before + commands(stream.after)});
      load(View::pin(files, here()), {.on_command = [&](const Command& command) {
             (keys.*note)(stream.shard, command, {command.span.begin.value() < before.size()});
           }});
    }
  }
  return keys;
}

KeyId key_k() { return {Db{0}, "k"}; }

/// Two shards whose archives hold only these keys, each with its shard's letter as its value.
struct SortedCluster {
  SortedCluster(std::string_view of_a, std::string_view of_b) {
    for (const auto& [shard, names] : {std::pair{"shard-a", of_a}, std::pair{"shard-b", of_b}}) {
      std::string body;
      for (const std::string_view name : split(names, ' ')) {
        body += rdb_string(name, std::string_view{shard}.substr(6));
      }
      ArchiveWriter writer{files,
                           {.location = location_in(Path{"/cluster"} / shard), .clock = &clock}};
      NewBase base{writer.directory()};
      base.append(rdb_file(body));
      writer.begin_generation(base, Crc64{}.add(rdb_file(body)), unix_time(kStart),
                              BreakReason::full_sync);
      point.cuts[shard] = Newest{};
    }
  }

  /// All other slots are shard-a's.
  void give_to_b(std::string_view key) {
    SlotSet slots;
    slots.set(slot_of(key));
    point.settlement.owners = {{.name = "shard-a", .slots = ranges_of(~slots)},
                               {.name = "shard-b", .slots = ranges_of(slots)}};
    point.settlement.claims = {{"shard-a", ~slots}, {"shard-b", slots}};
  }

  /// The keys that each owner gets, and from which shard.
  std::string sorted() {
    const CopyOptions options;
    KeySorter sorter{history, point, options};
    std::string text;
    for (const ShardRecord& owner : point.settlement.owners) {
      sorter.publish(files, Path{"/to"} / owner.name, {&owner, 1});
      std::set<std::string> keys;
      for_each_key(*View::pin(files, location_in(Path{"/to"} / owner.name)).base(),
                   [&keys](const StoredKey& key) {
                     keys.insert(key.name + '=' + key.value().bytes.back());
                   });
      text += fmt::format("[{}]", fmt::join(keys, " "));
    }
    return text;
  }

  FakeClock clock;
  MemoryFileSystem files;
  HistoryReader history{files, location_in("/cluster"), {"a log"}};
  ClusterPoint point;
};

}  // namespace

TEST_CASE(
    "a key that had left its source and not reached its target is in flight, with its expiry") {
  const auto in_flight = traced({{"a", "SET k 1;DEL k", "SET other 1"},
                                 {"b", "SET other 2", "RESTORE-ASKING k 5000 payload ABSTTL"}})
                             .in_flight();
  REQUIRE(in_flight.size() == 1);
  CHECK(in_flight.at(key_k()).payload == "payload");
  CHECK(in_flight.at(key_k()).expiry == 5000);
}

TEST_CASE("a key that its source still has at the cut is not in flight") {
  CHECK(traced({{"a", "SET k 1", "DEL k"}, {"b", "SET other 2", "RESTORE-ASKING k 0 payload"}})
            .in_flight()
            .empty());
}

TEST_CASE("of two copies of a key, the one that does not leave later is the newer") {
  const MovingKeys keys = traced(
      {{"a", "SET k 1", "DEL k"}, {"b", "RESTORE-ASKING k 0 payload;INCR k", "SET other 2"}});
  CHECK(keys.is_newer(key_k(), "b", "a") == true);
  CHECK(keys.is_newer(key_k(), "a", "b") == false);
  CHECK(!keys.is_newer({Db{0}, "other"}, "a", "b"));
}

TEST_CASE("a key in a slot that is not its shard's is left out, with a warning") {
  SortedCluster cluster{"x {k}stray", "{k}own"};
  cluster.give_to_b("k");
  CHECK(cluster.sorted() == "[x=a][{k}own=b]");
  CHECK(contains(cluster.point.warnings.at(0), "{k}stray"));
}

TEST_CASE("each key of a moving slot goes once to its owner, whose copy wins a tie") {
  SortedCluster cluster{"x {k}both {k}left", "{k}both {k}moved"};
  cluster.give_to_b("k");
  cluster.point.settlement.moving.set(slot_of("k"));
  cluster.point.settlement.claims["shard-a"].set(slot_of("k"));
  CHECK(cluster.sorted() == "[x=a][{k}both=b {k}left=a {k}moved=b]");
}

TEST_CASE("a slot that is on loan comes whole from its lender") {
  SortedCluster cluster{"x {k}1 {k}2", "{k}1"};
  cluster.give_to_b("k");
  Settlement& settlement = cluster.point.settlement;
  settlement.migrating.set(slot_of("k"));
  settlement.loans = {{"shard-a", std::nullopt, settlement.migrating}};
  CHECK(cluster.sorted() == "[x=a][{k}1=a {k}2=a]");
}

}  // namespace aofkit::testing
