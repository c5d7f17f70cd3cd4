#include <aofkit/archive/drill/snapshot_comparison.h>
#include <aofkit/core/format.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

SnapshotComparison compared(const std::string& replayed, const std::string& base) {
  MemoryFileSystem files;
  const auto part = [&files](const Path& path, const std::string& body) {
    files.put(path, rdb_file(body, "REDIS0010"));
    return View::pin(files, locate(files, path)).parts.front();
  };
  const Deadlines horizon{Instant{Duration{100}}};
  return compare_snapshots(part("/a/dump.rdb", replayed), part("/b/dump.rdb", base),
                           {horizon, horizon}, {});
}

std::string expiring_at(char millisecond) {
  return std::string{'\xfc', millisecond} + std::string(7, '\0');
}

}  // namespace

TEST_CASE("order, encoding and keys that have run out make no difference between snapshots") {
  using namespace std::string_literals;
  const std::string set = "\x02\x01s\x02\x01"s + "1\x01" + "2";
  const std::string intset = "\x0b\x01s\x0c\x02\0\0\0\x02\0\0\0\x02\0\x01\0"s;
  const SnapshotComparison found =
      compared(rdb_string("n", "5") + set + expiring_at(100) + rdb_string("gone", "1"),
               intset + "\0\x01n\xc0\x05"s);
  CHECK(found.is_same());
  CHECK(found.keys == 2);
}

TEST_CASE("each way in which a key can differ is named") {
  const SnapshotComparison found =
      compared(rdb_string("lost", "1") + rdb_string("value", "1") + expiring_at(101) +
                   rdb_string("expiry", "1") + rdb_string("same", "1"),
               rdb_string("same", "1") + rdb_string("new", "1") + rdb_string("value", "2") +
                   expiring_at(102) + rdb_string("expiry", "1"));
  std::map<std::string, Mismatch> kinds;
  for (const DifferingKey& key : found.examples) kinds[key.name] = key.mismatch;
  CHECK(found.differing == 4);
  CHECK(kinds == decltype(kinds){{"lost", Mismatch::only_in_replay},
                                 {"new", Mismatch::only_in_base},
                                 {"value", Mismatch::value},
                                 {"expiry", Mismatch::expiry}});
}

TEST_CASE("a key's database counts, and so do the functions") {
  CHECK(compared(rdb_string("a", "1"), "\xfe\x01" + rdb_string("a", "1")).differing == 2);
  CHECK(compared("\xf5\x01x", "\xf5\x01y").functions_differ);
}

}  // namespace aofkit::testing
