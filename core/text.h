#pragma once

// Text as Redis's own files spell it, and as people's editors save it.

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

/// Splits a line into words by redis.conf's quoting rules. Nothing if a quote is not closed, or
/// does not end its word.
std::optional<std::vector<std::string>> split_words(std::string_view line);

struct DecodedText {
  std::string text;  ///< UTF-8 with no byte-order mark, and LF or CRLF line ends.
  /// Each way in which the bytes differed from that, such as "is saved as UTF-16".
  std::vector<std::string> departures;
};

/// Undoes byte-order marks, UTF-16, UTF-32 and CR-only line ends.
DecodedText decode_text(std::string_view bytes);

struct NumberedLine {
  std::size_t number = 0;
  std::string text;
};

/// The lines of a settings file, decoded and trimmed, without blank ones and `#` comments.
std::vector<NumberedLine> setting_lines(std::string_view bytes);

/// Matches as `KEYS` does: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape. Safe for any bytes.
bool matches_glob(std::string_view pattern, std::string_view text);

}  // namespace aofkit
