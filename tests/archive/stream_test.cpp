#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/archive/replica/replica_session.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

/// The commands in the archive of a stream that a real server sent, with long words cut short.
std::string archived_from(const std::string& fixture, std::size_t piece_size) {
  const std::string bytes =
      read_small_file(local_file_system(), Path{TESTS_DIR} / "data/streams" / fixture, kMiB);
  MemoryFileSystem files;
  const FakeClock clock;
  ArchiveWriter writer{files, {.location = here(), .fsync = FsyncPolicy::no, .clock = &clock}};
  ReplicaSession session{writer, {}};
  for (std::size_t at = 0; at < bytes.size(); at += piece_size) {
    session.take(std::string_view{bytes}.substr(at, piece_size));
  }
  std::vector<std::string> lines;
  load(View::pin(files, here()), {.on_command = [&lines](const Command& command) {
         std::vector<std::string> words = command.words();
         for (std::string& word : words) {
           word = printable(word) != word ? "payload" : word.substr(0, 13);
         }
         lines.push_back(fmt::format("{}", fmt::join(words, " ")));
       }});
  return fmt::format("{}", fmt::join(lines, "; "));
}

void check_at_any_cut(const std::string& fixture, const std::string& expected) {
  for (const std::size_t piece_size : {1U, 2U, 7U, 41U, 4096U}) {
    CHECK(archived_from(fixture, piece_size) == expected);
  }
}

/// At the Unix time of 1 second.
std::string filtered(std::string_view stream) {
  StreamFilter filter{{}};
  std::string kept;
  for (; !stream.empty(); stream.remove_prefix(std::min<std::size_t>(stream.size(), 64 * kKiB))) {
    const StreamFilter::Output output = filter.take(stream.substr(0, 64 * kKiB), unix_time(1));
    kept.append(output.settled).append(output.open);
  }
  return kept;
}

}  // namespace

TEST_CASE("Redis 6.2's relative expiries become absolute, and its EVALSHA becomes EVAL") {
  check_at_any_cut("redis-6.2",
                   "SELECT 0; SET a 1 PXAT 1800000100000; SET b 1 PXAT 1800000100000; set c 1; "
                   "PEXPIREAT c 1800000100000; restore d 1800000100000 payload ABSTTL; set e 1; "
                   "PEXPIREAT e 1800000100000; MULTI; SET f 1 PXAT 1800000100000; exec; "
                   "EVAL return redis. 0; EVAL return redis. 0; EVAL return redis. 0");
}

TEST_CASE("Valkey 9's SETSLOT is left out, and its FLUSHSLOT stays") {
  check_at_any_cut("valkey-9.1", "SELECT 0; set {x}gone 1; cluster flushslot 16287; set stays 1");
}

TEST_CASE("Redis 8's notices of a slot's move are left out, and its TRIMSLOTS stays") {
  check_at_any_cut("redis-8.8-source",
                   "SELECT 0; set {x}moved 1; set stays 1; TRIMSLOTS RANGES 1 16287 16287");
  check_at_any_cut("redis-8.8-target",
                   "FUNCTION RESTORE payload REPLACE; SELECT 0; SET {x}moved 1");
}

TEST_CASE("of an import's own commands, only its start and its end are kept") {
  CHECK(filtered(commands("CLUSTER SYNCSLOTS ESTABLISH x; CLUSTER SYNCSLOTS ACK; SET k 1; "
                          "CLUSTER SYNCSLOTS SNAPSHOT-EOF; CLUSTER SYNCSLOTS FINISH x")) ==
        commands("CLUSTER SYNCSLOTS ESTABLISH x; SET k 1; CLUSTER SYNCSLOTS FINISH x"));
}

TEST_CASE("a command too large to hold gets its deadline from the command after it") {
  const std::string large = encode_command({"SET", "k", std::string(3 * kMiB, 'v'), "PX", "500"});
  CHECK((filtered(large) == large + commands("PEXPIREAT k 1500")));
}

TEST_CASE("what no AOF can hold is an error that says why") {
  CHECK(throws(ErrorKind::failed, "has not seen", [] { filtered(commands("EVALSHA abc 0")); }));
  CHECK(
      throws(ErrorKind::failed, "not a valid expiry", [] { filtered(commands("EXPIRE k soon")); }));
  CHECK(throws(ErrorKind::failed, "several databases",
               [] { filtered(commands("CLUSTER SYNCSLOTS ESTABLISH x; SELECT 1")); }));
  CHECK(throws(ErrorKind::failed, "HSETEX above 1 MiB", [] {
    filtered(
        encode_command({"HSETEX", "k", "EX", "5", "FIELDS", "1", "f", std::string(3 * kMiB, 'v')}));
  }));
}

}  // namespace aofkit::testing
