#include <aofkit/core/escape.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("bytes cannot steer a terminal or a shell") {
  CHECK(printable("a\x1b[2J\n\xff\xc2\x9b"
                  "é") == "a\\x1b[2J\\x0a\\xff\\xc2\\x9bé");
  CHECK(shell_word("/var/lib/redis") == "/var/lib/redis");
  CHECK(shell_word("it's $(x)") == R"('it'\''s $(x)')");
  CHECK(shell_word("a\n'") == "$'a\\x0a\\x27'");
}

TEST_CASE("JSON text keeps UTF-8 as it is and loses no other byte") {
  CHECK(to_json_text("é\\n") == "é\\n");
  CHECK(to_json_text("\xff\\x41") == "\\xff\\x5cx41");
  CHECK(from_json_text("\\xff\\x5cx41") == "\xff\\x41");
}

TEST_CASE("words split as in redis.conf") {
  CHECK(split_words(R"(a "b c\x41\n" 'd\'e\n')") ==
        std::vector<std::string>{"a", "b cA\n", "d'e\\n"});
  CHECK_FALSE(split_words("\"open"));
  CHECK_FALSE(split_words("\"a\"b"));
}

TEST_CASE("globs match as in KEYS") {
  CHECK(matches_glob("user:*:[a-c]?", "user:1:2:bz"));
  CHECK(matches_glob("\\*[^x]", "*\0"s));
  CHECK_FALSE(matches_glob("a*b", "ab c"));
  CHECK_FALSE(matches_glob("*a*a*a*a*a*a*a*a*a*a*b", std::string(5000, 'a')));
}

TEST_CASE("sizes and durations take Redis's units") {
  CHECK(parse_size("64MB") == 64 * kMiB);
  CHECK(parse_size("1k") == 1000);
  CHECK(parse_duration("1h30m") == 90min);
  CHECK(format_duration(90min + 500ms) == "1h30m500ms");
  for (const char* size : {"", "-1", "1.5gb", "99999999999999gb", "1 2"}) {
    CHECK(throws(ErrorKind::usage, "not a size", [&] { parse_size(size); }));
  }
  for (const char* span : {"7", "d", "1 month", "1M", "1M 2d", "1ds", "9999999w"}) {
    CHECK(throws(ErrorKind::usage, "not a duration", [&] { parse_duration(span); }));
  }
}

TEST_CASE("a time can be written in each documented way") {
  const UnixTime time = unix_time(1'797'863'400);
  for (const char* text : {"2026-12-21T14:30:00Z", "2026-12-21t15:30:00.75+01:00", "1797863400",
                           "10m ago", "10 Minutes ago", "9 min 60 secs ago"}) {
    CHECK(parse_time(text, time + 10min) == time);
  }
  CHECK(throws(ErrorKind::usage, "minutes or months", [&] { parse_time("1M ago", time); }));
  CHECK(format_time(time) == "2026-12-21T14:30:00Z");
  for (const char* text : {"2026-02-30T00:00:00Z", "1797863400000", "yesterday"}) {
    CHECK(throws(ErrorKind::usage, "not a time", [&] { parse_time(text, time); }));
  }
}

TEST_CASE("a time of day is today's, in its own zone, unless it says yesterday") {
  const UnixTime now = parse_time("2026-03-01T23:30:00Z", {});
  CHECK(parse_time("14:00", now) - parse_time("Yesterday 14:00", now) == 24h);
  CHECK(parse_time("today 9:05:30", now) - parse_time("09:05", now) == 30s);
  CHECK(format_time(parse_time("yesterday 14:00 UTC", now)) == "2026-02-28T14:00:00Z");
  CHECK(format_time(parse_time("00:10+02:00", now)) == "2026-03-01T22:10:00Z");
  CHECK(throws(ErrorKind::usage, "not a time", [&] { parse_time("25:00", now); }));
}

}  // namespace aofkit::testing
