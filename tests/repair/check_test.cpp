#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/repair.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

std::string findings_of(MemoryFileSystem& files) {
  std::vector<std::string> lines;
  for (const Finding& finding : check(files, here()).findings) {
    lines.push_back(fmt::format("{}/{}{}", to_string(finding.kind),
                                static_cast<int>(finding.severity),
                                finding.offset ? fmt::format("@{}", *finding.offset) : ""));
  }
  return fmt::format("{}", fmt::join(lines, " "));
}

std::string after_repair(const MemoryFileSystem& original, RepairMode mode) {
  MemoryFileSystem files{original};
  if (!repair(files, here(), {.mode = mode}).obstacles.empty()) {
    return files.tree() == original.tree() ? "declined" : "declined, but changed";
  }
  if (check(files, here()).verdict() != Severity::warning) return "still damaged";
  std::string loaded = dataset(files);
  undo_repair(files, here());
  return files.tree() == original.tree() ? loaded : "not undone";
}

struct InTheMiddle {
  const char* name;
  std::string damage;
  std::string salvaged;
};

}  // namespace

TEST_CASE("damage with no whole command after it is a tail, which a plain repair cuts") {
  const std::string set = commands("SET b 0123456789");
  for (const std::string& tail :
       {set.substr(0, 9), std::string(600, '\0'), set.substr(0, 28) + std::string(9, '\0'),
        "#TS:17"s, "\r\n"s, "*0\r\n"s, "*1\r\n$99999999999999999999\r\n"s, "junk * 1"s,
        commands("EXEC")}) {
    MemoryFileSystem files;
    put_parts(files, rdb_file(), {commands("SET a 1") + tail, ""});
    CHECK(findings_of(files) == "torn-tail/1@27");
    CHECK(after_repair(files, RepairMode::plain) == "0/a=1");
  }
}

TEST_CASE("an unfinished transaction is a tail unless it shows the sign of a restart") {
  const auto verdict = [](const char* header, const std::string& tail) {
    MemoryFileSystem files;
    put_parts(files, rdb_file("", header), {commands("SET a 1") + tail});
    return findings_of(files);
  };
  CHECK(verdict("REDIS0010", commands("MULTI; SET b 1; SET c 1") + "*1\r\n$4\r\nEX") ==
        "open-transaction/1@27");
  CHECK(verdict("REDIS0010", commands("MULTI; SET b 1; SELECT 0")) == "open-transaction/1@27");
  CHECK(verdict("REDIS0011", commands("MULTI; SELECT 0; SET b 1")) == "open-transaction/1@27");
  CHECK(verdict("REDIS0010", commands("MULTI; SELECT 0; SET b 1")) == "corrupt/3@27");
  CHECK(verdict("REDIS0011", commands("MULTI; SELECT 0; SELECT 0; SET b 1")) == "corrupt/3@27");
  CHECK(verdict("REDIS0010", commands("MULTI; SET b 1; SELECT 1; SET c 1; EXEC")) == "");
}

TEST_CASE("damage with commands after it needs a decision, and a salvage keeps just those") {
  const std::string hole(40, '\0');
  const std::vector<InTheMiddle> cases{
      {"a hole", hole, "0/a=1 0/z=1"},
      {"a length past the end", "*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$9000\r\nx\r\n", "0/a=1 0/z=1"},
      {"a length that ends on a later CRLF", "*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$3\r\nx",
       "0/a=1 0/z=1"},
      {"a count that is too low", "*2" + commands("SET b 1").substr(2), "0/a=1 0/z=1"},
      {"a torn annotation", "#TS:17", "0/a=1 0/z=1"},
      {"a hole in a transaction", commands("MULTI; SET b 1") + hole + commands("SET c 1; EXEC"),
       "0/a=1 0/z=1"},
      {"a hole for its MULTI", hole + commands("SET c 1; EXEC"), "0/a=1 0/z=1"},
      {"one that changes database",
       commands("MULTI; SELECT 4; SET b 1") + hole + commands("SET c 1; EXEC"), "0/a=1 4/z=1"},
      {"a second MULTI", commands("MULTI; SET b 1; MULTI; SET c 1; EXEC"), "0/a=1 0/c=1 0/z=1"},
      {"a restart after a torn command",
       commands("MULTI; SET b 1") + "*3\r\n$3\r\nSE" + commands("SELECT 2"), "0/a=1 2/z=1"}};
  for (const InTheMiddle& example : cases) {
    INFO(std::string{example.name});
    MemoryFileSystem files;
    put_parts(files, rdb_file(), {commands("SET a 1") + example.damage + commands("SET z 1")});
    CHECK(findings_of(files) == "corrupt/3@27");
    CHECK(after_repair(files, RepairMode::plain) == "declined");
    CHECK(after_repair(files, RepairMode::cut) == "0/a=1");
    CHECK(after_repair(files, RepairMode::salvage) == example.salvaged);
  }
}

TEST_CASE("one pass reports every finding, with what a repair would cost") {
  MemoryFileSystem files;
  put_parts(files, rdb_file(),
            {commands("#TS:9; SET a 1") + "junk" + commands("SET b 1"),
             commands("SET c 1; MULTI; SET d 1")});
  CHECK(findings_of(files) == "corrupt/3@34 open-transaction/1@27");
  const Finding first = check(files, here()).findings.front();
  CHECK(first.last_good_time == unix_time(9));
  CHECK(first.salvage.value().bytes == 4);
  CHECK(first.cut.value().bytes == 4 + 27 + 69);
  CHECK(first.cut.value().commands == 4);
  CHECK(repair(files, here(), {.mode = RepairMode::cut, .dry_run = true}).loss.commands == 4);
  CHECK(after_repair(files, RepairMode::cut) == "0/a=1");
  CHECK(after_repair(files, RepairMode::salvage) == "0/a=1 0/b=1 0/c=1");
}

TEST_CASE("a salvage says what may be a user's data, and when the database is uncertain") {
  MemoryFileSystem files;
  put_parts(files, "", {"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$900\r\n" + commands("FLUSHALL")});
  const auto warnings =
      repair(files, here(), {.mode = RepairMode::salvage, .dry_run = true}).plan.warnings;
  CHECK(contains(warnings.at(0), "database of the commands from here on is uncertain"));
  CHECK(contains(warnings.at(1), "FLUSHALL will be kept, but lies inside a declared length"));
}

TEST_CASE("a base is never cut as a tail, but the commands of a legacy file are") {
  const std::string torn = commands("SET a 1") + "*3";
  MemoryFileSystem files;
  SUBCASE("commands") {
    put_parts(files, torn, {""});
    CHECK(findings_of(files) == "corrupt/3@27");
  }
  SUBCASE("an RDB") {
    put_parts(files, rdb_file(), {""});
    for (const std::string& content : {""s, std::string(64, '\0'), rdb_file().substr(0, 12)}) {
      files.put(base_path(1, "rdb"), content);
      CHECK(findings_of(files).starts_with("bad-rdb/3"));
      CHECK(after_repair(files, RepairMode::cut) == "declined");
    }
  }
  SUBCASE("adopted") {
    files.put(kManifest, "file appendonly.aof seq 1 type b\n");
    files.put("/data/appendonlydir/appendonly.aof", rdb_file(rdb_string("r", "1")) + torn);
    CHECK(after_repair(files, RepairMode::plain) == "0/a=1 0/r=1");
  }
}

TEST_CASE("a file that never was an AOF is named for what it looks like") {
  for (const auto& form : std::vector<std::pair<std::string, std::string>>{
           {"*2\n$6\nSELECT\n", "line endings"},
           {"#TS:1\n*2\n", "line endings"},
           {"\x1f\x8b\x08\0"s, "gzip"},
           {"# Notes\nhello\n", "text"},
           {'\0' + rdb_file().substr(1), "overwritten with NULs"}}) {
    MemoryFileSystem files;
    files.put(kLegacy, form.first);
    const Finding finding = check(files, here()).findings.at(0);
    CHECK(finding.severity == Severity::needs_decision);
    CHECK(contains(finding.message, form.second));
    CHECK(after_repair(files, RepairMode::salvage) == "declined");
  }
}

TEST_CASE("a write in progress is not damage") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("SET a 1; MULTI; SET b 1") + "*3\r\n"});
  files.set_open(incr_path(1), Answer::yes);
  CHECK(findings_of(files) == "");
}

TEST_CASE("a manifest is mended only where the files allow one reading") {
  MemoryFileSystem files;
  FakeClock clock;
  files.use_clock(clock);
  put_parts(files, commands("INCR n"), {commands("INCR n"), commands("INCR n")}, 5);
  const std::string sound = files.content(kManifest);
  const auto listing = [](int base, int incr) {
    return fmt::format(
        "file appendonly.aof.{0}.base.aof seq {0} type b\nfile appendonly.aof.{1}.incr.aof seq {1} "
        "type i\n",
        base, incr);
  };
  for (const std::string& mendable :
       {"\xEF\xBB\xBF" + sound, ""s, std::string(88, '\0'), sound.substr(0, 60), listing(5, 5),
        listing(5, 6), listing(2, 2), sound.substr(0, sound.find('\n') + 1)}) {
    files.put(kManifest, mendable);
    CHECK(after_repair(files, RepairMode::plain) == "0/n=3");
  }
  // In the first, base 5 covers incr 5; the second is newer than the files.
  for (const std::string& in_doubt :
       {listing(4, 5), listing(6, 6), sound + sound.substr(sound.rfind("file")),
        "file ../x seq 1 type i\n"s}) {
    files.put(kManifest, in_doubt);
    CHECK(after_repair(files, RepairMode::salvage) == "declined");
  }
  files.remove(kManifest);
  CHECK(after_repair(files, RepairMode::plain) == "0/n=3");
  SUBCASE("two bases") { files.put(base_path(4), ""); }
  SUBCASE("a hole among the incrs") { files.put(incr_path(8), ""); }
  SUBCASE("an incr from before the base") { files.put(incr_path(4), commands("INCR n")); }
  SUBCASE("a single file too") { files.put(kLegacy, ""); }
  CHECK(findings_of(files) == "missing-manifest/3");
}

TEST_CASE("the parts that a server left behind when it started empty need a decision") {
  MemoryFileSystem files;
  put_parts(files, commands("SET a 1"), {commands("SET b 1")}, 2);
  put_parts(files, "", {""});
  CHECK(findings_of(files) == "bad-manifest/3");
  for (const std::string& path : {std::string{kManifest}, base_path(1), incr_path(1)}) {
    files.remove(path);
  }
  CHECK(after_repair(files, RepairMode::plain) == "0/a=1 0/b=1");
}

TEST_CASE("what a server would ignore, or could not write, is a warning") {
  MemoryFileSystem files;
  put_parts(files, rdb_file(), {""});
  files.put("/data/dump.rdb", rdb_file(rdb_string("a", "1")));
  files.put(kLegacy, commands("SET a 1"));
  files.put("/data/temp-rewriteaof-bg-7.aof", "");
  files.remove(incr_path(1));
  files.create(incr_path(1), {0, 0, 0644});
  CHECK(findings_of(files) == "ignored-data/0 ignored-data/0 permissions/0 stale-temp/0");
}

TEST_CASE("a manifest that a running server has just replaced is not called outdated") {
  MemoryFileSystem files;
  put_parts(files, "", {commands("INCR n")});
  files.put(incr_path(2), "");
  View before = View::pin(files, here());
  files.remove(kManifest);
  put_parts(files, "", {commands("INCR n"), commands("INCR n")});
  CHECK(diagnose(files, std::move(before)).findings.empty());
}

}  // namespace aofkit::testing
