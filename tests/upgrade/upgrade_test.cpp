#include <aofkit/core/text.h>
#include <aofkit/upgrade/upgrade.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

constexpr const char* kAdopted = "/data/appendonlydir/appendonly.aof";
constexpr const char* kListsLegacy = "file appendonly.aof seq 1 type b\n";

UpgradeState state_of(MemoryFileSystem& files) {
  return upgrade_state(files, View::pin(files, here()));
}

/// It opens an incr, and writes nothing.
void start_a_server_on(MemoryFileSystem& files) {
  files.put(incr_path(1), "");
  files.put(kManifest, std::string{kListsLegacy} + "file appendonly.aof.1.incr.aof seq 1 type i\n");
}

Scenario upgrading(bool other_mount) {
  return {.arrange =
              [other_mount](MemoryFileSystem& files) {
                files.put(kLegacy, rdb_file(rdb_string("a", "1")) + commands("INCR n"));
                if (other_mount) files.mount("/data/appendonlydir");
              },
          .act = [](MemoryFileSystem& files) { upgrade(files, here()); },
          .states = {"0/a=1 0/n=1"},
          .is_finished =
              [](MemoryFileSystem& files) { return files.info(kAdopted) && !files.info(kLegacy); }};
}

}  // namespace

TEST_CASE("the three states in which a server upgrades are told apart, and each is finished") {
  MemoryFileSystem files;
  files.put(kLegacy, commands("SET a 1"));
  SUBCASE("no directory") { CHECK(state_of(files) == UpgradeState::no_aof_dir); }
  SUBCASE("nothing listed") {
    files.put(kManifest, "");
    CHECK(state_of(files) == UpgradeState::nothing_listed);
  }
  SUBCASE("interrupted") {
    files.put(kManifest, kListsLegacy);
    CHECK(state_of(files) == UpgradeState::interrupted);
  }
  const auto before = files.tree();
  const Plan dry = upgrade(files, here(), {.dry_run = true});
  CHECK(files.tree() == before);
  CHECK(upgrade(files, here()).steps == dry.steps);
  CHECK(files.tree() == std::map<std::string, std::string>{{kAdopted, commands("SET a 1")},
                                                           {kManifest, kListsLegacy}});
  CHECK(upgrade(files, here()).steps.empty());
}

TEST_CASE("an upgrade explains a single file that will be ignored") {
  MemoryFileSystem files;
  files.put(kLegacy, commands("SET old 1"));
  put_parts(files, "", {commands("SET a 1")});
  CHECK(contains(upgrade(files, here()).warnings.at(0), "silently ignore"));
}

TEST_CASE("an upgrade orphans no part") {
  MemoryFileSystem files;
  files.put(kLegacy, commands("SET old 1"));
  files.put(incr_path(1), commands("SET a 1"));
  const auto before = files.tree();
  CHECK(throws(ErrorKind::refused, "would orphan", [&] { upgrade(files, here()); }));
  CHECK(files.tree() == before);
}

TEST_CASE("a snapshot becomes the base only when asked, and only if it is sound") {
  MemoryFileSystem files;
  files.put("/data/dump.rdb", rdb_file(rdb_string("a", "1")).substr(0, 16));
  CHECK(throws(ErrorKind::refused, "appendonly yes", [&] { upgrade(files, here()); }));
  CHECK(
      throws(ErrorKind::damaged, "cut short", [&] { upgrade(files, here(), {.from_rdb = true}); }));
  CHECK(files.tree().size() == 1);
}

TEST_CASE("sweep: an upgrade keeps the data, also across mounts") {
  CHECK(sweep(upgrading(false)) == "");
  CHECK(sweep(upgrading(true)) == "");
}

TEST_CASE("sweep: an upgrade from a snapshot needs every one of its syncs") {
  const Scenario from_rdb{
      .arrange =
          [](MemoryFileSystem& files) {
            files.put("/data/dump.rdb", rdb_file(rdb_string("a", "1")));
          },
      .act = [](MemoryFileSystem& files) { upgrade(files, here(), {.from_rdb = true}); },
      .states = {"", "0/a=1"},
      .is_finished =
          [](MemoryFileSystem& files) { return files.info("/data/dump.rdb").has_value(); }};
  CHECK(sweep(from_rdb) == "");
  CHECK(syncs_not_missed(from_rdb) == std::vector<std::string>{});
}

TEST_CASE(
    "an upgrade leaves alone a file that a server refuses, and warns of an end that it cuts") {
  MemoryFileSystem files;
  files.put(kLegacy, commands("SET a 1") + std::string(9, '\0') + commands("SET b 1"));
  CHECK(throws(ErrorKind::damaged, "nothing was upgraded", [&] { upgrade(files, here()); }));
  files.put(kLegacy, commands("SET a 1") + std::string(9, '\0'));
  CHECK(throws(ErrorKind::mendable, "nothing was upgraded", [&] { upgrade(files, here()); }));
  CHECK(files.tree().size() == 1);
  files.put(kLegacy, commands("SET a 1") + "*3\r\n");
  CHECK(contains(upgrade(files, here()).warnings.at(0), "aofctl repair"));
  CHECK(state_of(files) == UpgradeState::upgraded);
}

TEST_CASE("an undo is planned as it is done, and refused once anything has been written") {
  MemoryFileSystem files;
  files.put(kLegacy, commands("SET a 1"));
  const auto single = files.tree();
  upgrade(files, here());
  start_a_server_on(files);
  const auto upgraded = files.tree();
  const auto is_refused = [&](std::string_view cause) {
    const auto before = files.tree();
    return throws(ErrorKind::refused, cause, [&] { undo_upgrade(files, here()); }) &&
           files.tree() == before;
  };
  SUBCASE("nothing was written") {
    const Plan dry = undo_upgrade(files, here(), {.dry_run = true});
    CHECK(files.tree() == upgraded);
    CHECK(undo_upgrade(files, here()).steps == dry.steps);
    CHECK(files.tree() == single);
    CHECK(undo_upgrade(files, here()).steps.empty());
  }
  SUBCASE("a listed incr has a command") {
    files.put(incr_path(1), commands("SET b 1"));
    CHECK(is_refused("a server has written"));
  }
  SUBCASE("an unlisted incr has one") {
    files.put(incr_path(2), commands("SET b 1"));
    CHECK(is_refused("a server has written"));
  }
  SUBCASE("a rewrite has made another base") {
    files.remove(kAdopted);
    put_parts(files, rdb_file(rdb_string("a", "1")), {""});
    CHECK(is_refused("not the file that an upgrade adopted"));
  }
  SUBCASE("another single file has come") {
    files.put(kLegacy, commands("SET b 1"));
    CHECK(is_refused("another file than the base"));
  }
}

TEST_CASE("sweep: an undo keeps the data, also across mounts and after a server's start") {
  for (const bool other_mount : {false, true}) {
    CHECK(sweep({.arrange =
                     [other_mount](MemoryFileSystem& files) {
                       files.put(kAdopted, commands("SET a 1;INCR n"));
                       start_a_server_on(files);
                       if (other_mount) files.mount("/data/appendonlydir");
                     },
                 .act = [](MemoryFileSystem& files) { undo_upgrade(files, here()); },
                 .states = {"0/a=1 0/n=1"},
                 .is_finished =
                     [](MemoryFileSystem& files) {
                       return files.info(kLegacy) && files.list("/data/appendonlydir").empty();
                     }}) == "");
  }
}

TEST_CASE("sweep: an undo of an upgrade from a snapshot leaves only the snapshot") {
  const std::string snapshot = rdb_file(rdb_string("a", "1"));
  CHECK(sweep({.arrange =
                   [&snapshot](MemoryFileSystem& files) {
                     files.put("/data/dump.rdb", snapshot);
                     put_parts(files, snapshot, {""});
                   },
               .act = [](MemoryFileSystem& files) { undo_upgrade(files, here()); },
               .states = {"0/a=1", ""},
               .is_finished =
                   [](MemoryFileSystem& files) {
                     return files.info("/data/dump.rdb") && !files.info("/data/appendonlydir");
                   }}) == "");
}

}  // namespace aofkit::testing
