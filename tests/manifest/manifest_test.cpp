#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/json.h>
#include <aofkit/manifest/parser.h>
#include <aofkit/manifest/temp_names.h>

#include "tests/support/property.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

constexpr std::string_view kFromAServer =
    "file \"my log.aof.3.base.rdb\" seq 3 type b\n"
    "file \"my log.aof.2.incr.aof\" seq 2 type h\n"
    "file \"my log.aof.3.incr.aof\" seq 3 type h\n"
    "file \"my log.aof.2.base.rdb\" seq 2 type h\n"
    "file \"my log.aof.4.incr.aof\" seq 4 type i startoffset 38 endoffset 76\n";

std::string as_utf16(std::string_view text, bool big_endian) {
  std::string bytes;
  for (const char letter : text) {
    bytes += big_endian ? std::string{'\0', letter} : std::string{letter, '\0'};
  }
  return bytes;
}

Entry arbitrary_entry(std::int64_t seq) {
  const auto short_text = rc::gen::resize(12, rc::gen::string<std::string>());
  Entry entry{*rc::gen::suchThat(short_text, is_plain_file_name), Seq{seq}};
  if (*rc::gen::arbitrary<bool>()) entry.set("x" + *short_text, *short_text);
  if (*rc::gen::arbitrary<bool>()) entry.comments = {"# " + std::to_string(seq)};
  return entry;
}

}  // namespace

TEST_CASE("a server's manifest round-trips byte for byte, also through JSON") {
  const Manifest manifest = parse_manifest(kFromAServer);
  CHECK(manifest.incrs.at(0).get("ENDOFFSET") == "76");
  CHECK(write_manifest(manifest) == kFromAServer);
  CHECK(write_manifest(manifest_from_json(manifest_to_json(manifest))) == kFromAServer);
}

TEST_CASE("any manifest reads back as it was written") {
  check_property([] {
    Manifest manifest;
    if (*rc::gen::arbitrary<bool>()) manifest.base = arbitrary_entry(*rc::gen::inRange(1, 99));
    for (std::int64_t seq = 1; seq < 9; seq += *rc::gen::inRange(1, 5)) {
      (*rc::gen::arbitrary<bool>() ? manifest.incrs : manifest.history)
          .push_back(arbitrary_entry(seq));
    }
    RC_ASSERT(parse_manifest(write_manifest(manifest)) == manifest);
    RC_PRE(!file_listed_twice(manifest));
    RC_ASSERT(manifest_from_json(manifest_to_json(manifest)) == manifest);
  });
}

TEST_CASE("the strict parse accepts what a server does") {
  const Manifest manifest = parse_manifest("# note\r\n \tTYPE incr seq 07x File 'a b' \r\n#end");
  CHECK(manifest.incrs == std::vector<Entry>{{"a b", Seq{7}, {}, {"# note\r"}}});
  CHECK(manifest.closing_comments == std::vector<std::string>{"#end"});
}

TEST_CASE("the lenient parse reads what editors save, and names the line") {
  const std::string line = "file a seq 1 type i\n";
  const std::vector<std::pair<std::string, std::size_t>> saved{
      {"\xEF\xBB\xBF" + line, 1},   {"\xFF\xFE" + as_utf16(line, false), 1},
      {as_utf16(line, true), 1},    {line + "\n", 2},
      {"file a seq 1 type i", 1},   {"file a seq 1 type i\r", 1},
      {"file a seq 1 type I\n", 1}, {line + "\0\0\0"s, 2}};
  for (const auto& form : saved) {
    const LenientManifest parsed = parse_manifest_leniently(form.first);
    CHECK(write_manifest(parsed.manifest) == line);
    CHECK(parsed.departures.at(0).line == form.second);
    CHECK(throws(ErrorKind::mendable, "line", [&] { parse_manifest(form.first); }));
  }
}

TEST_CASE("a manifest whose meaning is in doubt is refused with the cause") {
  const std::vector<std::pair<std::string, std::string>> refused{
      {"file ../a seq 1 type i\n", "is a path"},
      {"file a seq 9223372036854775808 type i\n", "overflows"},
      {"file a seq 0 type i\n", "from 1 up"},
      {"file a seq 1 type x\n", "not b, h or i"},
      {"file a seq 1 type b\nfile b seq 2 type b\n", "line 2: a second base"},
      {"file a seq 2 type i\nfile b seq 2 type i\n", "must rise"},
      {"file " + std::string(1100, 'a') + " seq 1 type i\n", "1,024 bytes"},
      {std::string(kMaxManifestSize + 1, '#'), "16 MiB"}};
  for (const auto& form : refused) {
    CHECK(throws(ErrorKind::damaged, form.second, [&] { parse_manifest_leniently(form.first); }));
  }
  CHECK(throws(ErrorKind::usage, "not a manifest",
               [] { manifest_from_json(R"({"incr": [{"seq": 1}]})"); }));
  CHECK(throws(ErrorKind::refused, "is a path", [] {
    write_manifest({.base = Entry{"a/b", Seq{1}}});
  }));
}

TEST_CASE("JSON that would lose a part is refused") {
  const auto refuses = [](std::string_view cause, const std::string& rest) {
    return throws(ErrorKind::usage, cause, [&rest] {
      manifest_from_json(R"({"base": {"file": "b", "seq": 1}, )" + rest + "}");
    });
  };
  CHECK(refuses("key incrs would be lost", R"("incrs": [{"file": "i", "seq": 1}])"));
  CHECK(refuses("key Incr would be lost", R"("Incr": ["i"])"));
  CHECK(refuses("key parts would be lost",
                R"("incr": [], "parts": {"x": [{"file": "i", "seq": 1}]})"));
  CHECK(refuses("key extras would be lost",
                R"("incr": [{"file": "i", "seq": 1, "extras": {"a": "b"}}])"));
  CHECK(refuses("stands twice", R"("incr": [{"file": "i", "seq": 1}], "incr": [])"));
  CHECK(
      refuses("stands under 'history'", R"("history": [{"file": "i", "seq": 1, "type": "incr"}])"));
  CHECK(refuses("listed twice", R"("history": [{"file": "b", "seq": 1}])"));
  CHECK(
      write_manifest(manifest_from_json(
          R"({"in_use": true, "generations": [{"file": "i"}], "incr": [{"file": "i", "seq": 1, "type": "i", "size": 3}]})")) ==
      "file i seq 1 type i\n");
}

TEST_CASE("edits order history as a server does, and keep keys and comments") {
  Manifest manifest = parse_manifest(
      "# mine\nfile a.1.base.rdb seq 1 type b owner ops\nfile a.1.incr.aof seq 1 type i\nfile "
      "a.2.incr.aof seq 2 type i\n");
  manifest = with_incrs_retired(
      with_base(manifest, {"a.2.base.rdb", next_seq(manifest, PartType::base)}), Seq{2});
  CHECK(write_manifest(manifest) ==
        "file a.2.base.rdb seq 2 type b\nfile a.1.incr.aof seq 1 type h\n# mine\nfile a.1.base.rdb "
        "seq 1 type h owner ops\nfile a.2.incr.aof seq 2 type i\n");
  CHECK(generations(manifest).front().entries().size() == 2);
  CHECK(without_files(manifest, {"a.1.base.rdb"}).closing_comments ==
        std::vector<std::string>{"# mine"});
}

TEST_CASE("part names survive spaces, quotes and dots") {
  const PartName name{"my \"log\".1.incr.aof", Seq{12}, PartType::base, PartFormat::rdb};
  CHECK(parse_part_name(to_string(name)) == name);
  for (const char* file : {"a.01.incr.aof", "a.1.incr.rdb", ".1.base.rdb", "a.-1.base.aof",
                           "a.99999999999999999999.incr.aof"}) {
    CHECK_FALSE(parse_part_name(file));
  }
  CHECK(is_temp_name("temp-rewriteaof-bg-12.aof", "a"));
  CHECK_FALSE(is_temp_name("temp-b.manifest", "a"));
}

TEST_CASE("a flood of comments takes few strings in a view, and is written back as it was") {
  std::string text;
  for (int line = 0; line < 200'000; ++line) text += "#\n";
  text += "file a.1.incr.aof seq 1 type i\n" + text;
  const Manifest compact = parse_manifest_lines(text, Comments::compact).manifest;
  CHECK(compact.incrs.front().comments.size() + compact.closing_comments.size() < 10'100);
  CHECK((write_manifest(compact) == text));
  CHECK((manifest_to_json(compact) == manifest_to_json(parse_manifest(text))));
}

}  // namespace aofkit::testing
