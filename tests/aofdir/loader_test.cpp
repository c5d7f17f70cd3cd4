#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

LoadOptions listing_into(std::vector<std::string>& lines, bool allow_torn_end = false) {
  return {.allow_torn_end = allow_torn_end, .on_command = [&lines](const Command& command) {
            lines.push_back(fmt::format(
                "{} {} {}:{} {}", command.db, unix_seconds(command.time.value_or(UnixTime{})),
                command.part->entry.seq, command.span.begin, fmt::join(command.words(), " ")));
          }};
}

}  // namespace

TEST_CASE("every sample loads with its expected counts") {
  FileSystem& files = local_file_system();
  const Path samples = Path{TESTS_DIR} / "data/samples";
  const Json expected = Json::parse(read_small_file(files, samples / "expected.json", kMiB));
  REQUIRE(expected.size() == 9);
  for (const auto& sample : expected.items()) {
    const View view = View::pin(files, locate(files, samples / sample.key()));
    std::uint64_t commands = 0;
    Json header;
    ByteCount done = 0;
    const LoadResult result =
        load(view, {.on_rdb = [&](const Part&, const File&,
                                  const RdbSummary& rdb) { header = rdb.version.value().header(); },
                    .on_command = [&](const Command&) { ++commands; },
                    .progress = [&](ByteCount so_far, ByteCount) { done = so_far; }});
    INFO(sample.key());
    CHECK(sample.value()["layout"] == std::string{to_string(view.layout)});
    CHECK(sample.value()["rdb_header"] == header);
    CHECK(sample.value()["rdb_keys"] == result.rdb_keys);
    CHECK(sample.value()["commands"] == commands);
    CHECK(done == total_size(view.parts));
  }
}

TEST_CASE("a command comes with its database, time, file and offset") {
  MemoryFileSystem files;
  put_parts(files, rdb_file(), {commands("#TS:5; SELECT 2; SET a 1"), commands("DEL a")});
  std::vector<std::string> lines;
  load(View::pin(files, here()), listing_into(lines));
  CHECK(lines == std::vector<std::string>{"2 5 1:7 SELECT 2", "2 5 1:30 SET a 1", "0 5 2:0 DEL a"});
}

TEST_CASE(
    "a torn end is left out only in the last file, only if asked, and with all of its "
    "transaction") {
  const std::string torn = commands("SET a 1; MULTI; SET b 1") + "*1\r\n$4\r\nEX";
  MemoryFileSystem files;
  put_parts(files, "", {torn});
  std::vector<std::string> lines;
  CHECK(load(View::pin(files, here()), listing_into(lines, true)).torn_at == Offset{27});
  CHECK(throws(ErrorKind::mendable, "offset 27",
               [&] { load(View::pin(files, here()), listing_into(lines)); }));
  put_parts(files, "", {torn, commands("SET c 1")});
  CHECK(throws(ErrorKind::damaged, "offset 27",
               [&] { load(View::pin(files, here()), listing_into(lines, true)); }));
  CHECK(lines == std::vector<std::string>(3, "0 0 1:0 SET a 1"));
}

TEST_CASE("a word larger than the window arrives in pieces, and small commands cost no read each") {
  const std::string value(700 * kKiB, 'v');
  std::string log = encode_command({"SET", "big", value});
  for (int i = 0; i < 20'000; ++i) log += commands("INCR n");
  MemoryFileSystem files;
  files.put(kLegacy, log);
  std::string received;
  std::size_t largest = 0;
  load(View::pin(files, here()), {.on_command = [&](const Command& command) {
         command.read_words([&](const WordPiece& piece) {
           largest = std::max(largest, piece.bytes.size());
           if (piece.index == 2) received += piece.bytes;
         });
       }});
  CHECK((received == value));
  CHECK(largest <= 256 * kKiB);
  CHECK(files.operations().size() < 60);
}

TEST_CASE("a pinned view stays whole when a rewrite unlinks its files") {
  MemoryFileSystem files;
  put_parts(files, commands("SET a 1"), {commands("SET b 1")});
  const View view = View::pin(files, here());
  put_parts(files, "", {""}, 2);
  files.remove(incr_path(1));
  files.remove(base_path(1));
  CHECK(load(view, {}).commands == 2);
}

TEST_CASE("a copy in a subfolder never stands in for the AOF itself") {
  MemoryFileSystem files;
  files.put("/data/old/appendonly.aof.manifest", "file a seq 1 type i\n");
  files.put("/data/old/a", "");
  files.put(kLegacy, "");
  CHECK(locate(files, kDir).manifest == kManifest);
  put_parts(files, "", {""});
  files.put("/data/appendonlydir/copy/appendonly.aof.manifest", "");
  CHECK(locate(files, "/data/appendonlydir").manifest == kManifest);
}

TEST_CASE("an AOF is found from whatever path is at hand") {
  MemoryFileSystem files;
  files.put("/srv/log dir/my.aof.manifest", "file my.aof.1.incr.aof seq 1 type i\n");
  files.put("/etc/redis.conf",
            "\xEF\xBB\xBF"
            "DIR /nowhere\r\ninclude conf.d/*.conf\r\nloadmodule /m.so x\r\n");
  files.put("/etc/conf.d/a.conf", "dir /srv\nappenddirname \"log dir\"\n  AppendFilename my.aof");
  for (const char* path :
       {"/srv", "/srv/log dir", "/srv/log dir/my.aof.manifest", "/etc/redis.conf"}) {
    CHECK(locate(files, path).manifest == "/srv/log dir/my.aof.manifest");
  }
  CHECK(locate(files, "/etc/redis.conf").server_settings ==
        Directives{{"databases", {"16"}}, {"loadmodule", {"/m.so", "x"}}});
}

TEST_CASE("of two AOFs, the one that is meant must be named") {
  MemoryFileSystem files;
  files.put("/srv/appendonlydir/my.aof.manifest", "");
  files.put("/srv/appendonlydir/other.aof.manifest", "");
  CHECK(throws(ErrorKind::usage, "--appendfilename other.aof", [&] { locate(files, "/srv"); }));
  CHECK(locate(files, "/srv", {"other.aof", ""}).name == "other.aof");
}

TEST_CASE("a location says whether it came from a redis.conf") {
  MemoryFileSystem files;
  put_parts(files, "", {""});
  files.put("/etc/redis.conf", "dir /data\n");
  CHECK(locate(files, "/etc/redis.conf").redis_conf == Path{"/etc/redis.conf"});
  CHECK_FALSE(locate(files, kDir).redis_conf);
}

TEST_CASE("a redis.conf that includes itself is refused") {
  MemoryFileSystem files;
  files.put("/etc/loop.conf", "include loop.conf\n");
  CHECK(throws(ErrorKind::failed, "includes loop", [&] { locate(files, "/etc/loop.conf"); }));
}

}  // namespace aofkit::testing
