#include <algorithm>
#include <cerrno>

#include <aofkit/repair/repair.h>
#include <aofkit/rewrite/backoff.h>
#include <aofkit/rewrite/compaction_steps.h>
#include <aofkit/rewrite/gc.h>
#include <aofkit/rewrite/saved_rewrite.h>
#include <aofkit/rewrite/trigger.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

void two_increments(MemoryFileSystem& files) {
  put_parts(files, commands("INCR n"), {commands("INCR n")});
}

void rewrite_to_two(MemoryFileSystem& files, History history) {
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::always}};
  const RewriteTicket ticket = start_rewrite(appender);
  NewBase base{directory};
  base.append(rdb_file(rdb_string("n", "2")));
  complete_rewrite(directory, ticket, base, {.history = history});
}

Manifest manifest_in(const MemoryFileSystem& files) {
  return parse_manifest(files.content(kManifest));
}

bool has_only_new_parts(MemoryFileSystem& files) {
  const Manifest manifest = manifest_in(files);
  return manifest.base.value().seq > Seq{1} && manifest.history.empty() &&
         !files.info(base_path(1));
}

/// History, and three temp files: one that is dead, one that is open, and one that is new.
struct Littered {
  Littered() {
    files.use_clock(clock);
    two_increments(files);
    rewrite_to_two(files, History::keep);
    for (const char* name : {"temp-rewriteaof-1.aof", "temp-rewriteaof-2.aof", "notes.txt"}) {
      files.put(Path{kDir} / name, "x");
    }
    files.set_open("/data/temp-rewriteaof-2.aof", Answer::yes);
    clock.advance(10min);
    files.put("/data/temp-rewriteaof-3.aof", "x");
  }

  FakeClock clock;
  MemoryFileSystem files;
};

}  // namespace

TEST_CASE(
    "the backoff waits from the third failure, doubles up to its cap, and ends with a success") {
  FakeClock clock;
  Backoff backoff{clock};
  for (const int minutes : {0, 0, 1, 2, 4, 8, 16, 32, 60, 60}) {
    backoff.record_failure();
    CHECK(backoff.delay() == minutes * 1min);
    clock.advance(minutes * 1min - 1ms);
    CHECK(backoff.allows_try() == (minutes == 0));
    clock.advance(1ms);
    CHECK(backoff.allows_try());
  }
  backoff.restore(1'000'000, clock.now());
  CHECK(backoff.next_try() == clock.now() + 1h);
  backoff.record_success();
  CHECK(backoff.allows_try());
}

TEST_CASE("the trigger needs both size and growth, and an absolute size does not loop") {
  CHECK(RewriteTrigger{}.fires(128 * kMiB, 64 * kMiB));
  CHECK_FALSE(RewriteTrigger{}.fires(128 * kMiB - 1, 64 * kMiB));
  CHECK_FALSE(RewriteTrigger{}.fires(64 * kMiB, 0));
  CHECK_FALSE(RewriteTrigger{.percentage = 0}.fires(kGiB, 1));
  CHECK(RewriteTrigger{.max_size = 1000}.fires(1001, 900));
  CHECK_FALSE(RewriteTrigger{.max_size = 1000}.fires(5000, 4900));
}

TEST_CASE("a new base must be of the current dialect, and no newer than the current one or 10") {
  const auto allows = [](const char* next, const char* current) {
    return !error_of(
        [&] { require_no_newer(parse_rdb_header(next).value(), parse_rdb_header(current)); });
  };
  CHECK(allows("REDIS0010", "REDIS0009"));
  CHECK(allows("REDIS0011", "REDIS0012"));
  CHECK_FALSE(allows("REDIS0011", "REDIS0010"));
  CHECK_FALSE(allows("REDIS0011", "commands"));
  CHECK_FALSE(allows("VALKEY080", "REDIS0011"));
  CHECK_FALSE(allows("REDIS0010", "VALKEY080"));
}

TEST_CASE("writes during a rewrite are kept") {
  MemoryFileSystem files;
  two_increments(files);
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::no}};
  const RewriteTicket ticket = start_rewrite(appender);
  appender.append({Db{0}, {"INCR", "n"}});
  NewBase base{directory};
  base.append(commands("SET n 2"));
  CHECK_FALSE(complete_rewrite(directory, ticket, base));
  CHECK(dataset(files) == "0/n=3");
  CHECK(files.list("/data/appendonlydir") == std::vector<std::string>{"appendonly.aof.2.base.aof",
                                                                      "appendonly.aof.2.incr.aof",
                                                                      "appendonly.aof.manifest"});
}

TEST_CASE("a damaged base is never committed") {
  MemoryFileSystem files;
  two_increments(files);
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::no}};
  const RewriteTicket ticket = start_rewrite(appender);
  NewBase base{directory};
  base.append(commands("MULTI; SET n 2"));
  CHECK(throws(ErrorKind::damaged, "not committed",
               [&] { complete_rewrite(directory, ticket, base); }));
  CHECK(dataset(files) == "0/n=2");
}

TEST_CASE("nothing is built on a manifest that lacks the newest incr") {
  MemoryFileSystem files;
  two_increments(files);
  files.put(incr_path(2), commands("INCR n"));
  CHECK(throws(ErrorKind::refused, "newer than every incr",
               [&] { rewrite_to_two(files, History::remove); }));
}

TEST_CASE("when the sync after the manifest's rename fails, the files of both versions stay") {
  MemoryFileSystem files;
  two_increments(files);
  MemoryFileSystem rehearsal{files};
  rewrite_to_two(rehearsal, History::keep);
  REQUIRE(rehearsal.operations().back() == "sync /data/appendonlydir");
  files.inject(Fault{rehearsal.operations().size() - 1, EIO});
  CHECK(throws(ErrorKind::failed, "cannot sync", [&] { rewrite_to_two(files, History::remove); }));
  for (const std::string& path : {base_path(1), incr_path(1), base_path(2, "rdb"), incr_path(2)}) {
    CHECK(files.info(path));
  }
}

TEST_CASE("sweep: a rewrite's start and completion lose and repeat nothing, and need their syncs") {
  const Scenario rewriting{
      .arrange = two_increments,
      .act = [](MemoryFileSystem& files) { rewrite_to_two(files, History::remove); },
      .states = {"0/n=2"},
      .is_finished = has_only_new_parts};
  CHECK(sweep(rewriting) == "");
  // The old incr is durable already, and the new one is empty.
  CHECK(syncs_not_missed(rewriting) == std::vector<std::string>{incr_path(1), incr_path(2)});
}

TEST_CASE("sweep: rewriting a stopped directory from end to end") {
  CHECK(sweep({.arrange =
                   [](MemoryFileSystem& files) {
                     two_increments(files);
                     files.put("/snapshot.rdb", rdb_file(rdb_string("n", "2")));
                   },
               .act =
                   [](MemoryFileSystem& files) {
                     OwnedDirectory directory{files, here()};
                     rewrite_stopped(directory, {.base_file = "/snapshot.rdb"});
                   },
               .states = {"0/n=2"},
               .is_finished = has_only_new_parts}) == "");
}

TEST_CASE("sweep: gc removes a dead temp file, and never leaves a covered incr without its base") {
  FakeClock clock;
  const auto with_history = [&clock](MemoryFileSystem& files) {
    files.use_clock(clock);
    files.put("/data/temp-rewriteaof-1.aof", "x");
    clock.advance(10min);
    two_increments(files);
    rewrite_to_two(files, History::keep);
  };
  CHECK(sweep({.arrange = with_history,
               .act =
                   [&clock](MemoryFileSystem& files) {
                     collect_garbage(files, here(), {.clock = &clock});
                   },
               .states = {"0/n=2"},
               .observe =
                   [](MemoryFileSystem& files) {
                     return files.info(incr_path(1)) && !files.info(base_path(1)) ? "orphan"
                                                                                  : dataset(files);
                   },
               .is_finished =
                   [](MemoryFileSystem& files) {
                     return manifest_in(files).history.empty() && files.tree().size() == 3;
                   }}) == "");
}

TEST_CASE_FIXTURE(Littered, "gc takes nothing from a directory that does not load") {
  files.put(incr_path(2), "*3");
  const auto before = files.tree();
  CHECK(throws(ErrorKind::mendable, "cut short",
               [&] { collect_garbage(files, here(), {.clock = &clock}); }));
  CHECK(files.tree() == before);
}

TEST_CASE_FIXTURE(Littered, "gc takes only dead temp files under a server") {
  files.set_open(incr_path(2), Answer::yes);
  auto expected = files.tree();
  expected.erase("/data/temp-rewriteaof-1.aof");
  collect_garbage(files, here(), {.clock = &clock});
  CHECK(files.tree() == expected);
}

TEST_CASE_FIXTURE(Littered, "gc takes what the Windows port leaves, and no name that is like it") {
  for (const char* name : {"temp-rewriteaof-old-7.aof", "RedisQFork_7.dat", "RedisQFork_.dat"}) {
    files.put(Path{kDir} / name, "x");
  }
  clock.advance(10min);
  collect_garbage(files, here(), {.clock = &clock});
  CHECK_FALSE(files.info("/data/temp-rewriteaof-old-7.aof"));
  CHECK_FALSE(files.info("/data/RedisQFork_7.dat"));
  CHECK(files.info("/data/RedisQFork_.dat"));
}

TEST_CASE("an offline rewrite keeps Redis 8's replication offset") {
  MemoryFileSystem files;
  two_increments(files);
  files.put("/snapshot.rdb", rdb_file(rdb_string("n", "2")));
  std::string before = " startoffset 100";
  std::string after = " startoffset 121\n";
  SUBCASE("after a crash") {}
  SUBCASE("after a clean stop") {
    before += " endoffset 500";
    after = " startoffset 500 endoffset 500\n";
  }
  std::string manifest = files.content(kManifest);
  files.put(kManifest, manifest.insert(manifest.size() - 1, before));
  OwnedDirectory directory{files, here()};
  rewrite_stopped(directory, {.base_file = "/snapshot.rdb"});
  CHECK(files.content(kManifest).ends_with("type i" + after));
}

TEST_CASE("sweep: a base that lacks commands replaces the old parts only once they are saved") {
  CHECK(sweep({.arrange = two_increments,
               .act =
                   [](MemoryFileSystem& files) {
                     const OwnedDirectory directory{files, here()};
                     if (directory.manifest().base->seq > Seq{1}) return;
                     NewBase base{directory};
                     base.append(commands("SET n 1"));
                     base.verify();
                     commit_as_repair(directory, directory.claim().view(), base, History::remove,
                                      {});
                   },
               .states = {"0/n=2", "0/n=1"},
               .is_finished =
                   [](MemoryFileSystem& files) {
                     MemoryFileSystem undone{files};
                     undo_repair(undone, here());
                     return dataset(undone) == "0/n=2";
                   },
               .crashes_retries = false}) == "");
}

}  // namespace aofkit::testing
