#include <aofkit/repair/repair.h>

#include "tests/repair/repair_sweep.h"

namespace aofkit::testing {

TEST_CASE("sweep: cutting a tail and mending the manifest, and undoing that") {
  const auto torn = [](MemoryFileSystem& files) {
    put_parts(files, "", {commands("INCR n") + "*2\r\n"});
    files.put(kManifest, files.content(kManifest) + "\n");
  };
  sweep_repair_and_undo(torn, {}, "0/n=1");
}

TEST_CASE("sweep: cutting a tail of a file with another hard link, and undoing that") {
  const auto linked = [](MemoryFileSystem& files) {
    put_parts(files, "", {commands("INCR n") + "*2\r\n"});
    files.link(incr_path(1), "/data/appendonlydir/spare");
    files.sync_folder("/data/appendonlydir");
  };
  sweep_repair_and_undo(linked, {}, "0/n=1");
}

TEST_CASE("sweep: setting aside an empty manifest beside a single file, and undoing that") {
  const auto blocked = [](MemoryFileSystem& files) {
    files.put(kLegacy, commands("INCR n"));
    files.put(kManifest, "");
  };
  sweep_repair_and_undo(blocked, {}, "0/n=1");
}

TEST_CASE("sweep: a salvage of one file, and its undo") {
  const auto corrupt = [](MemoryFileSystem& files) {
    put_parts(files, "", {commands("INCR n") + "junk" + commands("INCR n")});
  };
  sweep_repair_and_undo(corrupt, {.mode = RepairMode::salvage}, "0/n=2");
}

TEST_CASE("sweep: a cut across files, and its undo") {
  const auto corrupt = [](MemoryFileSystem& files) {
    put_parts(files, "", {commands("INCR n") + "junk", commands("INCR n")});
  };
  sweep_repair_and_undo(corrupt, {.mode = RepairMode::cut}, "0/n=1");
}

TEST_CASE("a repair that is too costly or not confirmed changes nothing") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("SET a 1") + "junk!" + std::string(5000, '\0')});
  const Tree before = files.tree();
  CHECK(throws(ErrorKind::refused, "5 bytes that are not NUL",
               [&] { repair(files, here(), {.max_loss = 4}); }));
  CHECK(throws(ErrorKind::refused, "not confirmed",
               [&] { repair(files, here(), {.confirm = [](const Plan&) { return false; }}); }));
  CHECK(files.tree() == before);
  CHECK(repair(files, here(), {.max_loss = 5}).loss.bytes == 5005);
}

TEST_CASE("a cut drops endoffset, and keeps the rest of the manifest") {
  MemoryFileSystem files;
  files.put(incr_path(1), commands("SET a 1") + "*3");
  files.put(kManifest,
            "# mine\nfile appendonly.aof.1.incr.aof seq 1 type i startoffset 1 endoffset 9\n");
  repair(files, here());
  CHECK(files.content(kManifest) ==
        "# mine\nfile appendonly.aof.1.incr.aof seq 1 type i startoffset 1\n");
}

TEST_CASE("a cut spares a file's other hard links") {
  MemoryFileSystem files;
  const std::string torn = commands("SET a 1") + "*3";
  put_parts(files, "", {torn});
  files.link(incr_path(1), "/data/backup");
  repair(files, here());
  CHECK(files.content("/data/backup") == torn);
  CHECK(dataset(files) == "0/a=1");
}

TEST_CASE("the bytes that a repair saves are those that it removed") {
  MemoryFileSystem files;
  const std::string tail = "*3\r\n$3\r\nSE" + std::string(9, '\0');
  put_parts(files, "", {commands("SET a 1") + tail});
  const Path saved = repair(files, here()).saved_in.value();
  CHECK((files.content(saved / "appendonly.aof.1.incr.aof.from-27") == tail));
}

TEST_CASE("an undo is refused once a server has written, or the saved bytes have changed") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("SET a 1") + "*3", ""});
  const Path saved = repair(files, here()).saved_in.value();
  ErrorKind expected = ErrorKind::refused;
  SUBCASE("the same file") { files.put(incr_path(1), commands("SET a 2")); }
  SUBCASE("a later file") { files.put(incr_path(2), commands("SET b 1")); }
  SUBCASE("the saved bytes") {
    files.put(saved / "appendonly.aof.1.incr.aof.from-27", "*4");
    expected = ErrorKind::damaged;
  }
  const Tree before = files.tree();
  CHECK(throws(expected, "changed", [&] { undo_repair(files, here()); }));
  CHECK(files.tree() == before);
}

}  // namespace aofkit::testing
