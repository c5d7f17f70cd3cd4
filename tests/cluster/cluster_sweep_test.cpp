#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/cluster/watch/log_writer.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/transfer/reshaping.h>

#include "tests/archive/stage.h"
#include "tests/support/seconds.h"

namespace aofkit::testing {
namespace {

ArchiveOptions member_options(const std::string& name, const Clock& clock) {
  return {
      .location = location_in("/cluster/" + name), .fsync = FsyncPolicy::always, .clock = &clock};
}

TopologySample two_shards(std::uint16_t border) {
  TopologySample state{.assigned = kSlotCount, .arrived = {}};
  state.shards["shard-a"] = {"shard-a", "A", {"10.0.0.1", 1, 2}, 1, {{0, border}}};
  state.shards["shard-b"] = {
      "shard-b", "B", {"10.0.0.2", 1, 2}, 2, {{static_cast<std::uint16_t>(border + 1), 16383}}};
  return state;
}

void write_sample(MemoryFileSystem& files, int second, std::uint16_t border) {
  FakeClock clock;
  clock.advance(std::chrono::seconds{second + 1});
  LogWriter{files, member_options(Share{}.log_name(), clock), std::nullopt}.write(
      unix_time(kStart + second), two_shards(border));
}

std::string slots_in_log(MemoryFileSystem& files) {
  ClusterLog log;
  read_cluster_log(View::pin(files, location_in("/cluster/" + Share{}.log_name())), log);
  std::string text;
  for (const auto& shard : log.state_at(UnixTime::max()).shards) {
    text += format_slots(shard.second.slots) + ' ';
  }
  return text;
}

void write_shard(MemoryFileSystem& files, const std::string& name, std::string_view base_commands) {
  const FakeClock clock;
  ArchiveWriter writer{files, member_options(name, clock)};
  NewBase base{writer.directory()};
  base.append(commands(base_commands));
  writer.begin_generation(base, Crc64{}.add(commands(base_commands)), unix_time(kStart),
                          BreakReason::full_sync);
  writer.commit("", unix_time(kStart + 5));
}

}  // namespace

TEST_CASE("sweep: a look is in the log whole, or not at all") {
  CHECK(sweep({.arrange = [](MemoryFileSystem& files) { write_sample(files, 0, 99); },
               .act = [](MemoryFileSystem& files) { write_sample(files, 3, 199); },
               .states = {"0-99 100-16383 ", "0-199 200-16383 "},
               .observe = slots_in_log,
               .crashes_retries = false}) == "");
}

TEST_CASE("a log that has grown gets a new base, which has the looks that are to be kept") {
  for (const auto keep : {std::optional<Duration>{}, std::optional<Duration>{10s}}) {
    MemoryFileSystem files;
    FakeClock clock;
    ArchiveOptions options = member_options(Share{}.log_name(), clock);
    options.fsync = FsyncPolicy::no;
    LogWriter writer{files, options, keep};
    // Scattered slots make each entry long.
    const auto state_at = [](int second) {
      TopologySample state = two_shards(9000);
      SlotRanges& slots = state.shards["shard-a"].slots = {};
      for (auto slot = static_cast<std::uint16_t>(second); slot < 9000; slot += 2) {
        slots.push_back({slot, slot});
      }
      return state;
    };
    int second = 0;
    const auto base = [&] { return View::pin(files, options.location).manifest.base.value().seq; };
    for (int after_rotation = 0; after_rotation < 2; ++second) {
      REQUIRE(second < 200);
      clock.advance(1s);
      writer.write(unix_time(kStart + second), state_at(second));
      after_rotation += base() > Seq{1} ? 1 : 0;
    }
    ClusterLog log;
    REQUIRE(read_cluster_log(View::pin(files, options.location), log));
    CHECK(log.last() == unix_time(kStart + second - 1));
    for (int each = keep ? second - 10 : 0; each < second; ++each) {
      CHECK(log.state_at(unix_time(kStart + each)).shards == state_at(each).shards);
    }
    CHECK((std::ssize(log.entries()) < second) == keep.has_value());
  }
}

TEST_CASE("a look from before a step back does not put the log's end in the future") {
  MemoryFileSystem files;
  FakeClock clock;
  LogWriter writer{files, member_options(Share{}.log_name(), clock), std::nullopt};
  clock.advance(1s);
  writer.write(unix_time(kStart), two_shards(99));
  clock.advance(1s);
  clock.step(-1h);
  writer.write(unix_time(kStart + 1), two_shards(99));
  const View view = View::pin(files, location_in("/cluster/" + Share{}.log_name()));
  CHECK(chronology_of(view).periods.back().to <= clock.now());
}

TEST_CASE("a log that is damaged near its end still has the looks before that") {
  MemoryFileSystem files;
  FakeClock clock;
  LogWriter writer{files, member_options(Share{}.log_name(), clock), std::nullopt};
  for (int second = 0; second < 9; ++second) {
    clock.advance(1s);
    writer.write(unix_time(kStart + second), two_shards(second < 6 ? 99 : 199));
  }
  const View view = View::pin(files, location_in("/cluster/" + Share{}.log_name()));
  std::string bytes = files.content(view.parts.back().path);
  bytes.at(bytes.find("0-199") + 2) = '2';
  files.put(view.parts.back().path, bytes);
  ClusterLog log;
  CHECK(!read_cluster_log(View::pin(files, view.location), log));
  CHECK(log.last() == unix_time(kStart + 5));
  CHECK(slots_in_log(files) == "0-99 100-16383 ");
}

TEST_CASE(
    "sweep: a restored cluster appears with all its shards and their nodes.conf, or not at all") {
  const auto arrange = [](MemoryFileSystem& files) {
    write_sample(files, 0, 99);
    write_shard(files, "shard-a", "SET a 1");
    write_shard(files, "shard-b", "SET b 2");
  };
  const auto act = [](MemoryFileSystem& files) {
    unless_refused([&] {
      restore_history(open_history(files, "/cluster"), "/to/copy", AtTime{unix_time(kStart)}, {});
    });
  };
  const auto observe = [](MemoryFileSystem& files) {
    std::string state;
    for (const std::string& name : files.list("/to/copy")) {
      if (name.starts_with('.')) continue;
      const Path conf = "/to/copy/" + name + "/nodes.conf";
      state += dataset(files, conf.parent_path()) +
               (files.info(conf) && files.content(conf).ends_with("lastVoteEpoch 0\n") ? " ready "
                                                                                       : " ");
    }
    return state;
  };
  const std::string whole = "0/a=1 ready 0/b=2 ready ";
  CHECK(sweep({.arrange = arrange,
               .act = act,
               .states = {"", whole},
               .observe = observe,
               .crashes_retries = false}) == "");

  // Into a folder that exists, the shards move one by one. The retry must finish whatever a crash
  // leaves.
  const auto with_folder = [&arrange](MemoryFileSystem& files) {
    arrange(files);
    files.add_folder("/to/copy");
  };
  CHECK(sweep({.arrange = with_folder,
               .act = act,
               .states = {"", "0/a=1 ready ", "0/b=2 ready ", whole},
               .observe = observe,
               .crashes_retries = false}) == "");
  for (std::size_t operation = 0, count = 1; operation < count; ++operation) {
    MemoryFileSystem files;
    with_folder(files);
    files.inject(Fault{operation, EIO});
    error_of([&] { act(files); });
    count = std::max(count, files.operations().size());
    files.inject(std::nullopt);
    INFO(operation);
    CHECK((observe(files).empty() || observe(files) == whole));
  }
}

TEST_CASE("sweep: keys that are dealt into other shards appear on all of them, or on none") {
  const std::string snapshot = rdb_file(rdb_string("a", "1") + rdb_string("b", "2"));
  const NodeChoice nodes{{{"10.0.0.1", 1, 2}, {"10.0.0.2", 1, 2}}};
  const auto observe = [](MemoryFileSystem& files) {
    std::string state;
    for (const std::string& name : files.list("/to/copy")) {
      if (!name.starts_with('.') && files.info("/to/copy/" + name + "/nodes.conf")) {
        state += dataset(files, "/to/copy/" + name) + ' ';
      }
    }
    return state;
  };
  CHECK(sweep({.arrange = [&](MemoryFileSystem& files) { files.put("/data/dump.rdb", snapshot); },
               .act =
                   [&](MemoryFileSystem& files) {
                     unless_refused([&] {
                       restore_reshaped(open_history(files, "/data/dump.rdb"), "/to/copy", Newest{},
                                        {{.nodes = nodes}});
                     });
                   },
               .states = {"", "0/b=2 0/a=1 "},
               .observe = observe,
               .crashes_retries = false}) == "");
}

}  // namespace aofkit::testing
