#include <aofkit/archive/restore.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

std::string sweep_restore(const RestoreTarget& target, bool into_a_mount,
                          const std::string& restored) {
  return sweep({.arrange =
                    [into_a_mount](MemoryFileSystem& files) {
                      put_parts(files, commands("INCR n"),
                                {commands("#TS:100; INCR n; #TS:200; INCR n; MULTI; INCR n")});
                      if (into_a_mount) files.mount("/to/copy");
                    },
                .act =
                    [&target](MemoryFileSystem& files) {
                      unless_refused([&] { restore(files, here(), "/to/copy", target); });
                    },
                .states = {"absent", restored},
                .observe =
                    [](MemoryFileSystem& files) {
                      return files.info("/to/copy/appendonlydir") ? dataset(files, "/to/copy")
                                                                  : "absent";
                    }});
}

}  // namespace

TEST_CASE(
    "sweep: a backup appears whole and durable or not at all, in a new folder or an empty one") {
  CHECK(sweep_restore(Newest{}, false, "0/n=3") == "");
  CHECK(sweep_restore(Newest{}, true, "0/n=3") == "");
}

TEST_CASE("sweep: so does a restore to a time") {
  CHECK(sweep_restore(AtTime{unix_time(150)}, false, "0/n=2") == "");
}

}  // namespace aofkit::testing
