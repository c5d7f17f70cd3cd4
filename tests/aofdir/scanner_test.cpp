#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/scan/committed_scan.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/scan/parallel_scan.h>

#include "tests/support/property.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

std::string arbitrary_record() {
  const std::string value =
      *rc::gen::oneOf(rc::gen::string<std::string>(),
                      rc::gen::just("\r\n" + commands("SET a 1; SET b 2; SET c 3; SET d 4; EXEC")));
  return *rc::gen::element(encode_command({"SET", "k", value}),
                           encode_command({"rpush", value, "", value}), commands("select 3"),
                           commands("#TS:17"), commands("#TS:19; INCR n"), commands("#note"),
                           commands("multi; INCR a; SELECT 1; INCR b; Exec"));
}

std::string arbitrary_log() {
  std::string log;
  for (int left = *rc::gen::inRange(0, 60); left > 0; --left) log += arbitrary_record();
  return log;
}

std::vector<std::string> records_in(std::string_view log,
                                    const std::function<std::size_t()>& piece_size) {
  std::vector<std::string> found;
  RespScanner scanner;
  while (!log.empty()) {
    std::string_view piece = log.substr(0, piece_size());
    log.remove_prefix(piece.size());
    while (scanner.next(piece) == RespScanner::Step::record) {
      const Record& record = scanner.record();
      found.push_back(std::to_string(static_cast<int>(record.kind)) + ' ' +
                      std::to_string(record.begin.value()) + '-' +
                      std::to_string(record.end.value()) + std::string{record.name} +
                      std::string{record.argument});
    }
  }
  return found;
}

}  // namespace

TEST_CASE("the scanner finds the same records wherever its input is cut") {
  check_property([] {
    const std::string log = arbitrary_log();
    const auto whole = records_in(log, [&] { return log.size(); });
    RC_ASSERT(whole.empty() == log.empty());
    RC_ASSERT(records_in(log, [] { return 1; }) == whole);
    RC_ASSERT(records_in(log, [] {
                return *rc::gen::resize(100, rc::gen::inRange<std::size_t>(1, 90));
              }) == whole);
  });
}

TEST_CASE("a parallel scan gives the serial scan's result, with or without damage") {
  check_property([] {
    std::string log = arbitrary_log() + commands("SET a 1");
    const std::size_t place = *rc::gen::resize(100, rc::gen::inRange<std::size_t>(0, log.size()));
    log.insert(place, *rc::gen::element(""s, ""s, "\0"s, commands("MULTI"), commands("EXEC"),
                                        "$9000\r\n"s));
    MemoryFileSystem files;
    files.put("/log", log);
    const auto file = files.open_to_read("/log");
    const CommittedScan serial = scan_committed(*file, {}, Offset{log.size()});
    for (const Sharing sharing : {Sharing{2}, Sharing{3}, Sharing{8}, Sharing{16, 2}}) {
      const CommittedScan parallel =
          scan_committed_in_parallel(*file, {}, Offset{log.size()}, sharing);
      RC_ASSERT(parallel.committed == serial.committed && parallel.seen == serial.seen &&
                parallel.stop == serial.stop);
    }
  });
}

TEST_CASE("a length or count that is absurd is refused at once") {
  for (std::string_view input :
       {"*1\r\n$4294967297\r\n", "*99999999999\r\n", "*1\r\n$-1\r\n", "*0\r\n", "*1\n"}) {
    CHECK(RespScanner{}.next(input) == RespScanner::Step::malformed);
  }
}

TEST_CASE("the search for commands after damage reads in proportion to the file") {
  for (const std::string& unit :
       {"$8\r\n*9999999\r\n"s, "*1\r\n$70000\r\n"s, "*"s, "*9\r\n$2\r\n"s}) {
    std::vector<std::size_t> reads;
    for (const std::size_t size : {256 * kKiB, 1024 * kKiB}) {
      std::string log = commands("SET a 1") + "junk";
      while (log.size() < size) log += unit;
      MemoryFileSystem files;
      files.put(kLegacy, log);
      CHECK_FALSE(examine(View::pin(files, here()).parts.front()).is_sound());
      reads.push_back(files.operations().size());
    }
    CHECK(reads[1] <= 6 * reads[0]);
  }
}

}  // namespace aofkit::testing
