#include <random>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/line_ends.h>
#include <aofkit/aofdir/scan/examine.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

std::string changed(std::string_view bytes, LineEndChange change) {
  std::string result;
  for (const char byte : bytes) {
    const bool had_cr = result.ends_with('\r');
    if (byte == '\n' && change == LineEndChange::cr_removed) {
      if (had_cr) result.pop_back();
    } else if (byte == '\n' && (change == LineEndChange::cr_added || !had_cr)) {
      result += '\r';
    }
    result += byte;
  }
  return result;
}

/// Nothing if the original is not proven.
std::optional<std::string> put_back(const std::string& bytes) {
  MemoryFileSystem files;
  files.put(kLegacy, bytes);
  const Part part = View::pin(files, here()).parts.front();
  const auto change = proven_change(part, examine(part).sound_end());
  if (!change) return std::nullopt;
  std::string original;
  undo_change(part, *change, [&original](std::string_view piece) { original += piece; });
  return original;
}

}  // namespace

TEST_CASE("line ends are put back exactly as they were, or not at all") {
  std::mt19937 chance{7};  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same cases on each run.
  int proven = 0;
  for (int round = 0; round < 3000; ++round) {
    std::string original;
    for (int command = 0; command < 3; ++command) {
      std::string value(chance() % 7, ' ');
      for (char& byte : value) byte = "\r\n\n$*1aa"[chance() % 8];
      original += encode_command({"SET", "k", value});
    }
    const std::string damaged = changed(original, static_cast<LineEndChange>(round % 3));
    if (const auto result = put_back(damaged)) {
      REQUIRE(*result == original);
      ++proven;
    }
  }
  CHECK(proven > 1500);
}

TEST_CASE("a value with both kinds of line end cannot be proven once they are all alike") {
  CHECK_FALSE(
      put_back(changed(encode_command({"SET", "k", "a\r\nb\nc"}), LineEndChange::cr_removed)));
}

TEST_CASE("an RDB's line ends are proven by its checksum") {
  const std::string rdb = rdb_file(rdb_string("a", "one\ntwo\r\n"));
  CHECK((put_back(changed(rdb, LineEndChange::cr_added)) == rdb));
  CHECK_FALSE(put_back(changed(rdb, LineEndChange::cr_removed)));
}

}  // namespace aofkit::testing
