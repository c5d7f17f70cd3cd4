#pragma once

// Text as Redis's own files spell it.

#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace aofkit {

std::string lower_case(std::string_view text);
bool equals_ignoring_case(std::string_view left, std::string_view right);

inline bool contains(std::string_view text, std::string_view piece) {
  return text.find(piece) != std::string_view::npos;
}

/// Without spaces, tabs and line ends at either end.
std::string_view trimmed(std::string_view text);

/// The pieces between separators, empty ones included.
std::vector<std::string_view> split(std::string_view text, char separator);

/// The number that is the whole of `text`; nothing for any other text, or on overflow.
template <class Number>
std::optional<Number> parse_number(std::string_view text, int base = 10) {
  Number value{};
  const char* const end = text.data() + text.size();
  const auto result = std::from_chars(text.data(), end, value, base);
  if (result.ec != std::errc{} || result.ptr != end) return std::nullopt;
  return value;
}

/// Valkey lets a word go on after its closing quote, and Redis does not.
enum class Quotes { end_the_word, may_join };

/// Splits a line into words by redis.conf's quoting rules. Nothing if a quote breaks them.
std::optional<std::vector<std::string>> split_words(std::string_view line,
                                                    Quotes quotes = Quotes::end_the_word);

/// Matches as `KEYS` does: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape. Safe for any bytes.
bool matches_glob(std::string_view pattern, std::string_view text);

}  // namespace aofkit
