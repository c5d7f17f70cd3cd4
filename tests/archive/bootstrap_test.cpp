#include <aofkit/archive/bootstrap/bootstrap.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

/// The source holds 0/kept=1.
Scenario bootstrap_of(const std::function<void(MemoryFileSystem&)>& arrange,
                      std::vector<std::string> states) {
  return {.arrange =
              [arrange](MemoryFileSystem& files) {
                files.put("/backup/appendonly.aof", commands("SET kept 1"));
                files.add_folder(kDir);
                arrange(files);
              },
          .act =
              [](MemoryFileSystem& files) {
                bootstrap(files, here(),
                          {.open_source = [&files] { return open_history(files, "/backup"); },
                           .prefers_source = true,
                           .has_names = true});
              },
          .states = std::move(states),
          .crashes_retries = false};
}

}  // namespace

TEST_CASE("sweep: bootstrap fills an empty volume whole or not at all") {
  CHECK(sweep(bootstrap_of([](MemoryFileSystem& /*files*/) {}, {"", "0/kept=1"})) == "");
}

TEST_CASE("sweep: bootstrap fills an AOF directory that is a volume of its own") {
  const auto mount = [](MemoryFileSystem& files) { files.mount("/data/appendonlydir"); };
  CHECK(sweep(bootstrap_of(mount, {"", "0/kept=1"})) == "");
}

TEST_CASE("sweep: bootstrap keeps damaged files, and takes no older one for the data") {
  const std::string damaged = commands("SET a 1") + "junk\r\n" + commands("SET b 1");
  const std::string old_dump = rdb_file(rdb_string("old", "1"));
  Scenario scenario = bootstrap_of(
      [&](MemoryFileSystem& files) {
        put_parts(files, commands("SET base 1"), {damaged});
        files.put("/data/dump.rdb", old_dump);
      },
      {"refuses", "", "0/kept=1"});
  scenario.is_finished = [&](MemoryFileSystem& files) {
    const auto saved = files.tree("/data/aofkit-saved");
    const auto has = [&saved](const std::string& content) {
      return std::ranges::any_of(saved, [&](const auto& file) { return file.second == content; });
    };
    return has(damaged) && has(old_dump);
  };
  CHECK(sweep(scenario) == "");
}

TEST_CASE("sweep: bootstrap cuts and upgrades a torn single file") {
  const auto torn = [](MemoryFileSystem& files) { files.put(kLegacy, commands("SET a 1") + "*3"); };
  CHECK(sweep(bootstrap_of(torn, {"refuses", "0/a=1"})) == "");
}

}  // namespace aofkit::testing
