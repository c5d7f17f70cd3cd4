#include <aofkit/core/origin.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/repair/check.h>

#include "tests/archive/stage.h"

namespace aofkit::testing {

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
  CHECK(at(7) == kRefused);
  CHECK(restored() == "5/n=1");
  CHECK(restored(BeforeLast{"flushall"}) == "0/n=2 5/n=1");
  CHECK(restored(BeforeLast{"exec"}) == "0/n=1");
  CHECK(restored(BeforePosition{"appendonly.aof.1.incr.aof", Offset{1}}) == kRefused);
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
  CHECK(at(3) == kRefused);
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

TEST_CASE_FIXTURE(
    Stage, "a long backlog of incrs shares one file, in which each still starts in database 0") {
  std::vector<std::string> incrs(200, commands("INCR n; SELECT 3; INCR n"));
  incrs.at(100) += "*2";
  put_parts(files, "", incrs);
  run();
  stop();
  CHECK(restored() == "0/n=101 3/n=101");
  files.put(incr_path(101), commands("INCR n; SELECT 3; INCR n"));
  run();
  CHECK(restored() == "0/n=200 3/n=200");
  const View archive = View::pin(files, archive_location());
  CHECK(archive.parts.size() < 20);
  CHECK(archive.history.empty());
}

TEST_CASE_FIXTURE(Stage, "an archive's owner takes no view of what lies beneath its volume") {
  run();
  files.rename("/archive", "/away", IfExists::fail);
  CHECK(contains(error_of([&] { static_cast<void>(writer->directory().view()); }).value().what(),
                 "was removed or replaced"));
}

TEST_CASE_FIXTURE(Stage, "nothing is appended across damage in the source") {
  files.put(incr_path(1), commands("INCR n") + "junk");
  set_manifest(1, {1, 2});
  write(2, "INCR n");
  run();
  CHECK(contains(problem, "is damaged at offset 21"));
  CHECK(restored() == "0/n=1");
}

TEST_CASE_FIXTURE(Stage,
                  "damage in the source's last command is no torn end, if that was archived") {
  write(1, "INCR n");
  write(1, "INCR n");
  run(1);
  stop();
  const std::string sound = files.content(incr_path(1));
  SUBCASE("damaged") {
    files.put(incr_path(1), sound.substr(0, sound.size() - 5) + "9\r\nn\r\n");
    CHECK(contains(error_of([&] { run(); }).value().what(), "damaged in its last command"));
    CHECK(restored() == "0/n=2");
  }
  SUBCASE("torn") {
    files.put(incr_path(1), sound.substr(0, sound.size() - 5));
    run();
    CHECK(restored() == "0/n=1");
  }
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
    Stage, "a damaged batch is saved before it is cut, wherever its mark falls between two reads") {
  run();
  stop();
  const std::string sound = files.content(kArchiveIncr);
  for (std::size_t before_the_edge = 0; before_the_edge <= kMarkOpener.size(); ++before_the_edge) {
    const std::string rest = std::string(256 * kKiB - before_the_edge, '?') + encode_mark({});
    files.put(kArchiveIncr, sound + rest);
    run();
    stop();
    const auto saved = files.tree("/archive/aofkit-saved");
    REQUIRE(saved.size() == 1);
    CHECK((saved.begin()->second == rest));
    files.remove(saved.begin()->first);
  }
}

TEST_CASE_FIXTURE(Stage, "an error says whether the source or the archive is at fault") {
  run();
  write(1, "INCR n");
  std::string failing = "stat /data";
  Origin expected = Origin::source;
  SUBCASE("the source") {}
  SUBCASE("the archive") {
    failing = "write /archive";
    expected = Origin::archive;
  }
  Stage rehearsal;
  rehearsal.run();
  rehearsal.write(1, "INCR n");
  rehearsal.files.inject(std::nullopt);
  rehearsal.run();
  const auto operations = rehearsal.files.operations();
  const auto first = std::ranges::find_if(
      operations, [&](const std::string& operation) { return operation.starts_with(failing); });
  files.inject(Fault{static_cast<std::size_t>(first - operations.begin()), EIO});
  const auto error = error_of([this] { with_origin(Origin::archive, [this] { run(); }); });
  CHECK(error.value().context().origin == expected);
}

TEST_CASE("a write that comes just after aofd has seen a rewrite end leaves no gap") {
  Stage stage;
  stage.run();
  bool writes_during_copy = false;
  stage.mirror.emplace(stage.files, here(), *stage.writer, [&] {
    if (std::exchange(writes_during_copy, false)) stage.write(2, "INCR n");
  });
  stage.set_manifest(1, {1, 2});
  stage.run();
  stage.write(2, "INCR n");
  stage.finish_rewrite(2, "");
  writes_during_copy = true;
  stage.run(1);
  CHECK(stage.restored() == "0/n=2");
  CHECK(!follows_a_break(stage.archive().manifest.base.value()));
}

}  // namespace aofkit::testing
