#pragma once

// Text as people's editors save it.

#include <string>
#include <string_view>
#include <vector>

namespace aofkit {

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

}  // namespace aofkit
