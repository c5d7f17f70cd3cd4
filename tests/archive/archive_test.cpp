#include <aofkit/archive/directory_mirror.h>
#include <aofkit/archive/restore.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/repair/check.h>
#include <aofkit/rewrite/gc.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

constexpr std::int64_t kStart = 1'800'000'000;
constexpr const char* kArchiveIncr = "/archive/appendonlydir/appendonly.aof.1.incr.aof";

Location archive_location() { return location_in("/archive"); }

/// A source that the test writes as a server would, and an aofd that it can stop and start.
struct Stage {
  Stage() {
    files.use_clock(clock);
    put_parts(files, "", {""});
    files.set_open(incr_path(1), Answer::yes);
  }

  void write(int seq, std::string_view text) {
    files.put(incr_path(seq), files.content(incr_path(seq)) + commands(text));
  }

  void set_manifest(int base, std::initializer_list<int> incrs) {
    std::string text = fmt::format("file appendonly.aof.{0}.base.aof seq {0} type b\n", base);
    for (const int seq : incrs) {
      if (!files.info(incr_path(seq))) files.put(incr_path(seq), "");
      files.set_open(incr_path(seq), Answer::yes);
      text += fmt::format("file appendonly.aof.{0}.incr.aof seq {0} type i\n", seq);
    }
    files.put(kManifest, text);
  }

  void finish_rewrite(int seq, std::string_view base) {
    files.put(base_path(seq), commands(base));
    set_manifest(seq, {seq});
    files.remove(incr_path(seq - 1));
    files.remove(base_path(seq - 1));
  }

  /// Lets seconds pass with aofd running.
  void run(int seconds = 0) {
    if (!writer)
      writer.emplace(files, ArchiveOptions{.location = archive_location(),
                                           .fsync = FsyncPolicy::always,
                                           .clock = &clock});
    if (!mirror) mirror.emplace(files, here(), *writer);
    problem = mirror->step();
    for (; seconds > 0; --seconds) {
      clock.advance(1s);
      problem = mirror->step();
    }
  }

  void stop() {
    mirror.reset();
    writer.reset();
  }

  std::string restored(const RestoreTarget& target = Newest{}) {
    const Path destination = fmt::format("/restored/{}", ++restores);
    const auto error = error_of(
        [&] { restore(files, archive_location(), destination, target, {.clock = &clock}); });
    return error ? fmt::format("error {}", static_cast<int>(error->kind()))
                 : dataset(files, destination);
  }

  std::string at(int second) { return restored(AtTime{unix_time(kStart + second)}); }

  std::string ranges() {
    std::string text;
    for (const TimeRange& range : timeline_of(View::pin(files, archive_location())).restorable) {
      text += fmt::format("[{} {}]", unix_seconds(range.from) - kStart,
                          unix_seconds(range.to) - kStart);
    }
    return text;
  }

  FakeClock clock;
  MemoryFileSystem files;
  std::optional<ArchiveWriter> writer;
  std::optional<DirectoryMirror> mirror;
  std::string problem;
  int restores = 0;
};

/// Catches up from wherever `prepare` left the archive and the source.
std::string sweep_mirror(const std::function<void(Stage&)>& prepare,
                         std::vector<std::string> states, std::size_t least_generations) {
  Stage stage;
  prepare(stage);
  stage.stop();
  return sweep({.arrange =
                    [&](MemoryFileSystem& files) {
                      files.use_clock(stage.clock);
                      for (const auto& [path, content] : stage.files.tree())
                        files.put(path, content);
                    },
                .act =
                    [&](MemoryFileSystem& files) {
                      ArchiveWriter writer{files,
                                           {.location = archive_location(),
                                            .fsync = FsyncPolicy::always,
                                            .clock = &stage.clock}};
                      DirectoryMirror{files, here(), writer}.step();
                    },
                .states = std::move(states),
                .observe = [](MemoryFileSystem& files) { return dataset(files, "/archive", true); },
                .is_finished =
                    [&](MemoryFileSystem& files) {
                      return check(files, archive_location()).verdict() == Severity::warning &&
                             timeline_of(View::pin(files, archive_location())).generations.size() >=
                                 least_generations;
                    }});
}

}  // namespace

TEST_CASE_FIXTURE(Stage,
                  "a rewrite that aofd saw start is continuous, and every second can be restored") {
  run(1);
  write(1, "INCR n; MULTI; INCR n");
  run(2);
  write(1, "EXEC");
  set_manifest(1, {1, 2});
  run();
  write(2, "SELECT 5; INCR n");
  run(1);
  finish_rewrite(2, "SET n 2");
  write(2, "FLUSHALL; INCR n");
  run(2);
  CHECK(ranges() == "[0 6]");
  CHECK(at(0) == "");
  CHECK(at(2) == "0/n=1");
  CHECK(at(3) == "0/n=2 5/n=1");
  CHECK(at(7) == "error 4");
  CHECK(restored() == "5/n=1");
  CHECK(restored(BeforeLast{"flushall"}) == "0/n=2 5/n=1");
  CHECK(restored(BeforeLast{"exec"}) == "0/n=1");
  CHECK(restored(BeforePosition{"appendonly.aof.1.incr.aof", Offset{1}}) == "error 4");
}

TEST_CASE_FIXTURE(Stage,
                  "commands from while aofd was away are kept; without stamps that time is a gap") {
  run(2);
  stop();
  clock.advance(5s);
  std::string expected = "[0 1][7 11]";
  SUBCASE("unstamped") { write(1, "SELECT 2; INCR n"); }
  SUBCASE("stamped") {
    write(1, "#TS:1800000007; SELECT 2; INCR n");
    expected = "[0 11]";
  }
  clock.advance(3s);
  run(1);
  CHECK(ranges() == expected);
  CHECK(at(7) == "2/n=1");
}

TEST_CASE_FIXTURE(
    Stage, "a source that no longer continues the archive starts a generation, and history stays") {
  write(1, "INCR n; INCR n");
  run(2);
  SUBCASE("it rewrote unseen") {
    stop();
    finish_rewrite(2, "SET n 1");
  }
  SUBCASE("it lost its tail") { files.put(incr_path(1), commands("INCR n")); }
  SUBCASE("it started again under the same names") {
    stop();
    files.put(incr_path(1), commands("SET n 0; SET n 0; SET n 1"));
  }

  SUBCASE("AOF was switched off and on") { finish_rewrite(2, "SET n 1"); }
  clock.advance(3s);
  run(1);
  CHECK(ranges() == "[0 2][5 6]");
  CHECK(at(2) == "0/n=2");
  CHECK(at(3) == "error 4");
  CHECK(restored() == "0/n=1");
}

TEST_CASE_FIXTURE(Stage, "another base under the same name and of the same size is a break") {
  put_parts(files, rdb_file(rdb_string("a", "1")), {""});
  run(1);
  SUBCASE("while aofd runs") {}
  SUBCASE("while it is away") { stop(); }
  put_parts(files, rdb_file(rdb_string("b", "2")), {commands("INCR n")});
  run();
  CHECK(restored() == "0/b=2 0/n=1");
}

TEST_CASE_FIXTURE(Stage, "nothing is appended across damage in the source") {
  files.put(incr_path(1), commands("INCR n") + "junk");
  set_manifest(1, {1, 2});
  write(2, "INCR n");
  run();
  CHECK(contains(problem, "is damaged at offset 21"));
  CHECK(restored() == "0/n=1");
}

TEST_CASE_FIXTURE(Stage, "a flipped bit in a value is found, in the open incr and in history") {
  run(1);
  write(1, "SET key value");
  run(1);
  SUBCASE("open") {}
  SUBCASE("history") {
    set_manifest(1, {1, 2});
    run();
    finish_rewrite(2, "SET key value");
    run(1);
  }
  stop();
  std::string bytes = files.content(kArchiveIncr);
  bytes[bytes.find("value")] ^= 1;
  files.put(kArchiveIncr, bytes);
  CHECK(check(files, archive_location()).findings.at(0).kind == FindingKind::corrupt);
  CHECK(at(1) == "error 3");
  CHECK(at(0) == "");
}

TEST_CASE_FIXTURE(Stage, "what a server wrote into the archive itself is never cut") {
  run();
  stop();
  files.put(kArchiveIncr, files.content(kArchiveIncr) + commands("SELECT 0; SET rescued 1; DEL x"));
  run();
  CHECK(restored() == "");
  CHECK(restored(BeforeLast{"DEL"}) == "0/rescued=1");
}

TEST_CASE_FIXTURE(
    Stage,
    "retention drops the oldest first, and never what the window or an emptied source needs") {
  for (int seq = 2; seq <= 4; ++seq) {
    run(10);
    set_manifest(seq - 1, {seq - 1, seq});
    run();
    finish_rewrite(seq, "SET a " + std::string(3000, 'x'));
  }
  run(10);
  const auto expired = [this](Retention retention) {
    return expired_generations(View::pin(files, archive_location()), retention, clock.now());
  };
  CHECK(expired({.keep = 31s}) == 0);
  CHECK(expired({.keep = 25s}) == 1);
  CHECK(expired({.keep = 0s}) == 3);
  CHECK(expired({.keep_size = 8000}) == 2);
  CHECK(expired({.keep = 25s, .keep_size = 1}) == 1);
  put_parts(files, "", {""});
  run(1);
  CHECK(expired({.keep_size = 1}) == 3);
  stop();
  CHECK(collect_garbage(files, archive_location()).steps.empty());
}

TEST_CASE("sweep: the first generation") {
  CHECK(sweep_mirror(
            [](Stage& stage) { put_parts(stage.files, commands("INCR n"), {commands("INCR n")}); },
            {"", "0/n=1", "0/n=2"}, 1) == "");
}

TEST_CASE("sweep: catching up across a gap and a new incr") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.run();
              stage.clock.advance(5s);
              stage.write(1, "INCR n");
              stage.set_manifest(1, {1, 2});
              stage.write(2, "INCR n");
            },
            {"", "0/n=1", "0/n=2"}, 1) == "");
}

TEST_CASE("sweep: adopting a base") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.set_manifest(1, {1, 2});
              stage.run();
              stage.finish_rewrite(2, "SET n 1");
              stage.write(2, "INCR n");
            },
            {"0/n=1", "0/n=2"}, 2) == "");
}

TEST_CASE("sweep: a generation after a break") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.run();
              stage.finish_rewrite(2, "SET n 7");
              stage.write(2, "INCR n");
            },
            {"0/n=1", "0/n=7", "0/n=8"}, 2) == "");
}

TEST_CASE("sweep: a backup appears whole or not at all, in a new folder or an empty one") {
  for (const bool exists : {false, true}) {
    CHECK(sweep({.arrange =
                     [exists](MemoryFileSystem& files) {
                       put_parts(files, commands("INCR n"), {commands("INCR n; MULTI; INCR n")});
                       if (exists) files.mount("/to/backup");
                     },
                 .act =
                     [](MemoryFileSystem& files) {
                       if (!files.info("/to/backup/appendonlydir"))
                         backup(files, here(), "/to/backup");
                       // A backup that is there is refused, so only its caller can sync it once
                       // more.
                       for (const char* folder : {"/to/backup", "/to", "/"})
                         files.sync_folder(folder);
                     },
                 .states = {"absent", "0/n=2"},
                 .observe =
                     [](MemoryFileSystem& files) {
                       return files.info("/to/backup/appendonlydir") ? dataset(files, "/to/backup")
                                                                     : "absent";
                     }}) == "");
  }
}

TEST_CASE("a backup is durable when it returns") {
  MemoryFileSystem files;
  put_parts(files, commands("INCR n"), {commands("INCR n")});
  SUBCASE("new") {}
  SUBCASE("empty") { files.add_folder("/to/backup"); }
  backup(files, here(), "/to/backup");
  files.for_each_power_cut(
      [](MemoryFileSystem& survivor) { CHECK(dataset(survivor, "/to/backup") == "0/n=2"); });
}

}  // namespace aofkit::testing
