#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/drill/drill_record.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

DrillRecord record_that_says(const std::string& text) {
  return {.is_drill = true,
          .finished = Instant{5s},
          .took = 2s,
          .verified = {text},
          .skipped = {"some: reason"},
          .warnings = {"a warning"},
          .faults = {{"shard-a", "odd \xff name", true, true, "a fault", "a step"}},
          .last_drill = Instant{5s},
          .last_load = LastLoad{Instant{4s}, 7, 1s},
          .proven = {"a", "b"}};
}

}  // namespace

TEST_CASE("a drill's record is the old one or the new, whatever fails") {
  CHECK(sweep({.arrange =
                   [](MemoryFileSystem& files) {
                     create_folders(files, "/archive", {0, 0, 0750});
                     write_drill_record(files, "/archive", record_that_says("old"));
                   },
               .act =
                   [](MemoryFileSystem& files) {
                     write_drill_record(files, "/archive", record_that_says("new"));
                   },
               .states = {"old", "new"},
               .observe =
                   [](MemoryFileSystem& files) {
                     const DrillRecord found = read_drill_record(files, "/archive").value();
                     return found == record_that_says(found.verified.at(0)) ? found.verified.at(0)
                                                                            : "changed";
                   }}) == "");
}

}  // namespace aofkit::testing
