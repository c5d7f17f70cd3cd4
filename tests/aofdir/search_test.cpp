#include <random>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

/// Where each accepted command is, with its database and time. With no `chunks` it is a plain
/// replay.
std::string accepted_in(const std::string& bytes, const CommandFilter& filter,
                        unsigned chunks = 0) {
  MemoryFileSystem files;
  files.put(kLegacy, bytes);
  const Part part = View::pin(files, here()).parts.front();
  std::string found;
  const auto note = [&](const Command& command) {
    if (filter.accepts(command)) {
      found += fmt::format("{}@{}/{}/{} ", command.name, command.span.begin, command.db,
                           command.time ? unix_seconds(*command.time) : 0);
    }
  };
  ReplayCursor cursor;
  if (chunks == 0) {
    replay(part, *part.open(), cursor, part.end(), note);
  } else {
    search(part, *part.open(), cursor, part.end(), {&filter, false, Sharing{chunks}}, note);
  }
  return found + fmt::format("ends in {}", cursor.db);
}

bool shows(const char* command, const char* key, std::uint32_t db) {
  return contains(accepted_in(commands(command), {.keys = GlobSet{{key}}, .db = Db{db}}), "@");
}

}  // namespace

TEST_CASE("a search finds what a replay finds, in the same order, however it is shared") {
  std::mt19937 chance{5};  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same cases on each run.
  const std::string lookalike =
      "x\r\n" + commands("DEL a1; DEL a1; DEL a1; SELECT 9; DEL a1; DEL a1");
  const std::vector<std::string> pieces{commands("SET a1 1"),
                                        commands("set b 1"),
                                        commands("MSET b a1 a2 1"),
                                        commands("RENAME b a3"),
                                        commands("DEL b c"),
                                        commands("SELECT 1"),
                                        commands("SELECT 0"),
                                        commands("#TS:7"),
                                        commands("#TS:8"),
                                        commands("FLUSHDB"),
                                        commands("JSON.SET a1 $ 1"),
                                        commands("XGROUP CREATE a1 g 0"),
                                        commands("MULTI; INCR a1; EXEC"),
                                        commands("SORT b STORE a9"),
                                        encode_command({"SET", "b", lookalike})};
  const std::vector<CommandFilter> filters{{.keys = GlobSet{{"a*"}}},
                                           {.keys = GlobSet{{"*1", "c"}}, .db = Db{1}},
                                           {.names = {"del", "SELECT"}},
                                           {.names = {"set"}, .keys = GlobSet{{"?[0-9]"}}}};
  for (unsigned round = 0; round < 200; ++round) {
    std::string bytes;
    while (bytes.size() < 3000) bytes += pieces[chance() % pieces.size()];
    const CommandFilter& filter = filters[round % filters.size()];
    REQUIRE(accepted_in(bytes, filter, 1 + round % 7) == accepted_in(bytes, filter));
  }
}

TEST_CASE("a set of globs matches just what its globs do") {
  std::mt19937 chance{6};  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same cases on each run.
  const auto text_of = [&chance](std::string_view letters) {
    std::string text(chance() % 6, ' ');
    for (char& letter : text) letter = letters[chance() % letters.size()];
    return text;
  };
  for (int round = 0; round < 50'000; ++round) {
    const std::string glob = text_of("aab**?[]\\^");
    const std::string key = text_of("aab*");
    REQUIRE(GlobSet{{glob}}.matches(key) == matches_glob(glob, key));
  }
}

TEST_CASE("a command that reaches into another database can change a key there") {
  for (const char* command : {"FLUSHALL", "SWAPDB 2 1", "MOVE k 1", "COPY other k DB 1"}) {
    CHECK(shows(command, "k", 1));
  }
  for (const char* command : {"FLUSHDB", "SWAPDB 2 3", "MOVE k 2", "SET k 1"}) {
    CHECK_FALSE(shows(command, "k", 1));
  }
}

}  // namespace aofkit::testing
