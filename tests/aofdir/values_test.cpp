#include <random>

#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/core/json.h>

#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("text that is quoted piece by piece is what the whole would be in JSON") {
  const std::vector<std::string> bits{"a",        "\\",      "x",    "4",
                                      "\"",       "\n",      "\x7f", std::string(1, '\0'),
                                      "\xff",     "\xc3",    "\xa9", "\xe2\x82\xac",
                                      "\xf0\x9f", "\x98\x80"};
  std::mt19937 random{1};  // NOLINT(cert-*)
  for (int round = 0; round < 3000; ++round) {
    std::string bytes;
    for (auto left = random() % 12; left > 0; --left) bytes += bits[random() % bits.size()];
    std::string quoted = "\"";
    const std::size_t done =
        append_quoted(quoted, bytes.substr(0, random() % (bytes.size() + 1)), Quoting::json, false);
    append_quoted(quoted, bytes.substr(done), Quoting::json);
    REQUIRE(quoted + '"' == json_text(json_of(bytes)));
  }
}

TEST_CASE("records that outgrow the memory come back in order, and equal keys in their own") {
  std::mt19937 random{2};  // NOLINT(cert-*)
  RecordSorter sorter{4 * kKiB};
  std::vector<std::pair<std::string, std::string>> records;
  for (int number = 0; number < 2000; ++number) {
    records.emplace_back(std::string(random() % 3, static_cast<char>(random() % 256)),
                         std::to_string(number) + std::string(number % 500 == 0 ? 20'000 : 0, 'x'));
    sorter.add(records.back().first, records.back().second);
  }
  std::ranges::stable_sort(records, {}, [](const auto& record) { return record.first; });
  for (int reading = 0; reading < 2; ++reading) {
    decltype(records) sorted;
    sorter.for_each([&sorted](std::string_view key, std::string_view value) {
      sorted.emplace_back(key, value);
    });
    CHECK(sorted == records);
  }
}

}  // namespace aofkit::testing
