#include <aofkit/aofdir/loader.h>
#include <aofkit/archive/writer/generation_damage.h>
#include <aofkit/archive/writer/source_doubts.h>

#include "tests/archive/stage.h"

namespace aofkit::testing {
namespace {

/// A counter that is 1 from second 2 on, and 2 from second 4 on. It is now second 6.
struct TwoWrites : Stage {
  TwoWrites() {
    put_parts(files, commands("SET base sound"), {""});
    run(2);
    write(1, "SET n 1");
    run(2);
    write(1, "SET n 2; SET spare word");
    run(2);
  }
};

}  // namespace

TEST_CASE_FIXTURE(Stage, "the window stops from when the source fell in doubt until that ends") {
  run(3);
  const Duration since = clock.uptime();
  run(2);
  SourceDoubts doubts;
  doubts.report(Doubt{"its link is down", since});
  doubts.apply_to(*writer);
  SUBCASE("aofd goes on") {}
  SUBCASE("aofd restarts, and has not asked the source yet") {
    stop();
    run();
    SourceDoubts fresh;
    fresh.expect_reports();
    fresh.apply_to(*writer);
  }
  SUBCASE("the source rewrites") { rewrite_to(2, "SET n 1"); }
  run(3);
  CHECK(ranges() == "[0 2]");
  doubts.report(std::nullopt);
  doubts.apply_to(*writer);
  run(2);
  CHECK(ranges() == "[0 2][9 10]");
}

TEST_CASE_FIXTURE(Stage, "a doubt that came and went between two looks still leaves its gap") {
  run(3);
  SourceDoubts doubts;
  doubts.report(Doubt{"its link is down", clock.uptime()});
  run(1);
  doubts.report(std::nullopt);
  doubts.apply_to(*writer);
  run(2);
  CHECK(ranges() == "[0 2][5 6]");
}

TEST_CASE_FIXTURE(TwoWrites, "a sound generation has no damage, nor has a batch in progress") {
  CHECK_FALSE(find_generation_damage(archive()));
  files.put(kArchiveIncr, files.content(kArchiveIncr) + "#AK:batch\r\n*3\r\n$3");
  CHECK_FALSE(find_generation_damage(archive()));
}

TEST_CASE_FIXTURE(TwoWrites,
                  "a damaged generation serves what precedes the damage, and gets a successor") {
  std::string expected = "[9 10]";
  SUBCASE("its base") { spoil("/archive/appendonlydir/appendonly.aof.1.base.aof", "sound"); }
  SUBCASE("its base is missing") {
    files.remove("/archive/appendonlydir/appendonly.aof.1.base.aof");
  }
  SUBCASE("its second batch") {
    spoil(kArchiveIncr, "word");
    expected = "[0 3][9 10]";
  }
  CHECK(writer->condemn(find_generation_damage(archive()).value()));
  mirror.reset();
  clock.advance(3s);
  run(1);
  CHECK(ranges() == expected);
  CHECK(at(9) == "0/base=sound 0/n=2 0/spare=word");
  CHECK(timeline_of(archive()).generations.back().break_reason == "damaged");
}

TEST_CASE_FIXTURE(TwoWrites, "a missing history file is a gap") {
  rewrite_to(2, "SET n 2");
  run(2);
  files.remove(kArchiveIncr);
  CHECK(ranges() == "[6 8]");
  CHECK(timeline_of(archive()).gaps == 1);
  CHECK(at(3) == kRefused);
}

TEST_CASE_FIXTURE(TwoWrites, "the loader hands over no command of a batch whose checksum fails") {
  spoil(kArchiveIncr, "word");
  std::string keys;
  const auto list_keys = [&keys](const Command& command) { keys += command.words().at(1) + ' '; };
  CHECK(throws(ErrorKind::damaged, "CRC64", [&] { load(archive(), {.on_command = list_keys}); }));
  CHECK(keys == "base n ");
}

TEST_CASE_FIXTURE(Stage, "the time from damage in the source on is a gap") {
  run(2);
  stop();
  clock.advance(4s);
  files.put(incr_path(1), commands("#TS:1800000003; INCR n; #TS:1800000004; INCR n") + "junk" +
                              commands("#TS:1800000006; INCR n"));
  clock.advance(4s);
  run(2);
  CHECK(ranges() == "[0 3]");
}

TEST_CASE_FIXTURE(Stage, "seconds in doubt stay so when the doubt ends after a step back") {
  run(3);
  writer->suspend_window(clock.uptime(), "its link is down");
  run(3);
  clock.step(-1h);
  run(1);
  writer->resume_window();
  CHECK(at(2) == "");
  CHECK(at(4) == kRefused);
}

}  // namespace aofkit::testing
