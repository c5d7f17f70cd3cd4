#include <aofkit/repair/check.h>

#include "tests/archive/stage.h"

namespace aofkit::testing {
namespace {

/// Catches up from wherever `prepare` left the archive and the source.
std::string sweep_mirror(const std::function<void(Stage&)>& prepare,
                         std::vector<std::string> states, std::size_t least_generations,
                         const std::function<void(ArchiveWriter&, DirectoryMirror&)>& first = {}) {
  Stage stage;
  prepare(stage);
  stage.stop();
  return sweep({.arrange =
                    [&](MemoryFileSystem& files) {
                      files.use_clock(stage.clock);
                      for (const auto& [path, content] : stage.files.tree()) {
                        files.put(path, content);
                      }
                    },
                .act =
                    [&](MemoryFileSystem& files) {
                      ArchiveWriter writer{files,
                                           {.location = archive_location(),
                                            .fsync = FsyncPolicy::always,
                                            .clock = &stage.clock}};
                      DirectoryMirror mirror{files, here(), writer};
                      if (first) first(writer, mirror);
                      mirror.step();
                    },
                .states = std::move(states),
                .observe = [](MemoryFileSystem& files) { return dataset(files, "/archive", true); },
                .is_finished =
                    [&](MemoryFileSystem& files) {
                      const bool lost_a_file =
                          !stage.files.info(kArchiveIncr) && least_generations > 1;
                      return (lost_a_file ||
                              check(files, archive_location()).verdict() == Severity::warning) &&
                             timeline_of(View::pin(files, archive_location())).generations.size() >=
                                 least_generations;
                    }});
}

}  // namespace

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

TEST_CASE("sweep: going on into the next incr of a long backlog, in the same file") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "SELECT 3; INCR n");
              stage.run();
              // The damage ends the run after that one step, which keeps the sweep short.
              std::vector<std::string> incrs{commands("SELECT 3; INCR n"),
                                             commands("INCR n") + "junk"};
              incrs.resize(18);
              put_parts(stage.files, "", incrs);
            },
            {"3/n=1", "0/n=1 3/n=1"}, 1) == "");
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

TEST_CASE("sweep: an archive's own compaction, while commands go on arriving") {
  const auto compact = [](ArchiveWriter& writer, DirectoryMirror& mirror) {
    if (!writer.directory().manifest().history.empty()) return;
    // What the scratch server would make of the sealed parts.
    const bool has_second = DirectoryPosition::parse(writer.position()).value().offset >
                            Offset{commands("INCR n").size()};
    const std::string snapshot = commands(has_second ? "SET n 2" : "SET n 1");
    const RewriteTicket ticket = writer.rotate();
    NewBase base{writer.directory()};
    base.append(snapshot);
    mirror.step();
    writer.adopt_base(base, Crc64{}.add(snapshot), ticket);
  };
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.run();
              stage.write(1, "INCR n");
            },
            {"0/n=1", "0/n=2"}, 2, compact) == "");
}

TEST_CASE("sweep: saving a damaged batch, and copying it again") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.run();
              std::string bytes = stage.files.content(kArchiveIncr);
              bytes.replace(bytes.find("INCR"), 4, "DECR");
              stage.files.put(kArchiveIncr, bytes);
            },
            {"", "0/n=1"}, 1) == "");
}

TEST_CASE("sweep: recording a step of the clock") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.run(2);
              stage.clock.step(-1h);
              stage.write(1, "INCR n");
            },
            {"0/n=1", "0/n=2"}, 1) == "");
}

TEST_CASE("sweep: stopping the window, and going on with it") {
  const auto doubt_for_a_moment = [](ArchiveWriter& writer, DirectoryMirror& /*mirror*/) {
    writer.suspend_window(std::nullopt, "its link is down");
    writer.resume_window();
  };
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.run();
              stage.write(1, "INCR n");
            },
            {"", "0/n=1"}, 1, doubt_for_a_moment) == "");
}

TEST_CASE("sweep: giving up a generation that lacks a file") {
  CHECK(sweep_mirror(
            [](Stage& stage) {
              stage.write(1, "INCR n");
              stage.run();
              stage.files.remove(kArchiveIncr);
            },
            {"refuses", "", "0/n=1"}, 2) == "");
}

}  // namespace aofkit::testing
