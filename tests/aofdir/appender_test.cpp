#include <cerrno>
#include <thread>

#include <aofkit/aofdir/appender.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/repair/repair.h>

#include "tests/support/real_server.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

constexpr auto kCreate = OwnedDirectory::IfEmpty::create;

bool survives_power_cuts(const MemoryFileSystem& files, const std::string& expected) {
  bool survives = true;
  files.for_each_power_cut(
      [&](MemoryFileSystem& survivor) { survives = survives && dataset(survivor) == expected; });
  return survives;
}

Scenario appending(std::function<void(MemoryFileSystem&)> arrange,
                   std::vector<std::string> states) {
  return {
      .arrange = std::move(arrange),
      .act =
          [](MemoryFileSystem& files) {
            repair(files, here(), {.mode = RepairMode::cut});
            OwnedDirectory directory{files, here(), {}, kCreate};
            const std::vector<Write> writes{{Db{0}, {"SET", "b", "1"}}, {Db{3}, {"SET", "c", "1"}}};
            Appender{directory, {.fsync = FsyncPolicy::always}}.append_transaction(writes);
          },
      .states = std::move(states),
      .observe = [](MemoryFileSystem& files) { return dataset(files, kDir, true); }};
}

}  // namespace

TEST_CASE("the appender writes SELECT and stamps when they change, and expiries as absolute") {
  MemoryFileSystem files;
  FakeClock clock;
  put_parts(files, "", {""});
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {FsyncPolicy::no, true, &clock}};
  appender.append({Db{0}, {"expire", "k", "10", "NX"}});
  appender.append({Db{0}, {"PSETEX", "k", "5", "v"}});
  clock.advance(1s);
  appender.append({Db{2}, {"SET", "ex", "px", "NX", "ex", "1", "GET"}});
  appender.append({Db{2}, {"GETEX", "k", "PX", "7"}});
  CHECK(files.content(incr_path(1)) ==
        commands("#TS:1800000000; SELECT 0; PEXPIREAT k 1800000010000 NX; SET k v PXAT "
                 "1800000000005; #TS:1800000001; SELECT 2;"
                 "SET ex px NX PXAT 1800000002000 GET; PEXPIREAT k 1800000001007"));
}

TEST_CASE("a command that cannot be logged is refused, and leaves no trace") {
  MemoryFileSystem files;
  put_parts(files, "", {""});
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::no}};
  CHECK(throws(ErrorKind::usage, "not a valid expiry", [&] {
    appender.append({Db{5}, {"SETEX", "k", "9223372036854775807", "v"}});
  }));
  CHECK(throws(ErrorKind::usage, "MULTI", [&] { appender.append({Db{0}, {"multi"}}); }));
  appender.append({Db{5}, {"DEL", "k"}});
  CHECK(files.content(incr_path(1)) == commands("SELECT 5; DEL k"));
}

TEST_CASE("a short write is rolled back, and the next append selects its database again") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("SET a 1")});
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::no}};
  files.inject(Fault{0, ENOSPC});
  CHECK(throws(ErrorKind::failed, "No space", [&] {
    appender.append({Db{1}, {"SET", "b", "1"}});
  }));
  CHECK(files.content(incr_path(1)) == commands("SET a 1"));
  appender.append({Db{1}, {"SET", "c", "1"}});
  CHECK(dataset(files) == "0/a=1 1/c=1");
  CHECK_FALSE(survives_power_cuts(files, "0/a=1 1/c=1"));
  appender.sync();
  CHECK(survives_power_cuts(files, "0/a=1 1/c=1"));
}

TEST_CASE("everysec syncs on another thread, and a sync that failed is never called a success") {
  MemoryFileSystem files;
  put_parts(files, "", {""});
  OwnedDirectory directory{files, here()};
  Appender appender{directory, {.fsync = FsyncPolicy::everysec}};
  const auto wait_for_sync = [&files] {
    const auto deadline = std::chrono::steady_clock::now() + 30s;
    while (files.operations().size() < 2 && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(5ms);
    }
    return files.operations().back();
  };
  files.inject(std::nullopt);
  appender.append({Db{0}, {"SET", "a", "1"}});
  CHECK(wait_for_sync() == "sync " + incr_path(1));

  files.inject(Fault{1, EIO});
  appender.append({Db{0}, {"SET", "b", "1"}});
  wait_for_sync();
  CHECK(throws(ErrorKind::failed, "cannot sync", [&] { appender.sync(); }));
  CHECK(throws(ErrorKind::failed, "cannot sync", [&] {
    appender.append({Db{0}, {"SET", "c", "1"}});
  }));
}

TEST_CASE("a writer needs a stopped server, and can be told so only where that cannot be seen") {
  MemoryFileSystem files;
  put_parts(files, "", {""});
  const auto open = [&files](ClaimOptions options) {
    const OwnedDirectory directory{files, here(), options};
  };
  files.set_open(incr_path(1), Answer::yes);
  CHECK(throws(ErrorKind::refused, "is in use", [&] { open({.assume_stopped = true}); }));
  files.set_open(incr_path(1), Answer::unknown);
  CHECK(throws(ErrorKind::refused, "cannot tell", [&] { open({}); }));
  CHECK_NOTHROW(open({.assume_stopped = true}));
}

TEST_CASE("a directory has one writer") {
  MemoryFileSystem files;
  put_parts(files, "", {""});
  const OwnedDirectory first{files, here()};
  CHECK(throws(ErrorKind::refused, "holds its lock", [&] {
    const OwnedDirectory second{files, here()};
  }));
}

TEST_CASE("nothing is appended to a torn end") {
  MemoryFileSystem files;
  put_parts(files, "", {"*3\r\n$3"});
  OwnedDirectory directory{files, here()};
  CHECK(throws(ErrorKind::mendable, "cut short", [&] { const Appender appender{directory}; }));
}

TEST_CASE("an incr with another hard link is sealed, not appended to") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("SET a 1")});
  files.link(incr_path(1), "/data/backup");
  OwnedDirectory directory{files, here()};
  Appender{directory}.append({Db{0}, {"SET", "b", "1"}});
  CHECK(files.content("/data/backup") == commands("SET a 1"));
  CHECK(dataset(files) == "0/a=1 0/b=1");
}

TEST_CASE("sweep: an append is there whole or not at all") {
  const Scenario existing =
      appending([](MemoryFileSystem& files) { put_parts(files, "", {commands("SET a 1")}); },
                {"0/a=1", "0/a=1 0/b=1 3/c=1"});
  CHECK(sweep(existing) == "");
  const Scenario first =
      appending([](MemoryFileSystem& files) { files.add_folder(kDir); }, {"", "0/b=1 3/c=1"});
  CHECK(sweep(first) == "");
  CHECK(syncs_not_missed(first) == std::vector<std::string>{});
}

TEST_CASE("Redis loads what the appender wrote, with the digest of the same commands sent to it") {
  const PrivateFolder written;
  const PrivateFolder sent;
  {
    OwnedDirectory directory{local_file_system(), location_in(written.path()), {}, kCreate};
    Appender appender{directory, {.timestamps = true}};
    appender.append({Db{0}, {"SETEX", "session", "1000", std::string_view{"\0\r\n*1", 5}}});
    const std::vector<Write> writes{{Db{0}, {"INCR", "n"}}, {Db{7}, {"RPUSH", "list", "a", ""}}};
    appender.append_transaction(writes);
    appender.start_next_incr();
    appender.append({Db{7}, {"EXPIRE", "list", "500"}});
  }
  RealServer reference{sent.path()};
  reference.ask({"SETEX", "session", "1000", std::string_view{"\0\r\n*1", 5}});
  reference.ask({"INCR", "n"});
  reference.ask({"SELECT", "7"});
  reference.ask({"RPUSH", "list", "a", ""});
  reference.ask({"EXPIRE", "list", "500"});
  RealServer loaded{written.path()};
  CHECK(loaded.ask({"DEBUG", "DIGEST"}) == reference.ask({"DEBUG", "DIGEST"}));
  CHECK(std::stoi(loaded.ask({"TTL", "session"})) == doctest::Approx(950).epsilon(0.06));
}

}  // namespace aofkit::testing
