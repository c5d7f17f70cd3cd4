#include <algorithm>
#include <array>

#include <boost/locale/encoding_utf.hpp>

#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {
namespace {

struct WideEncoding {
  std::size_t unit_size;
  bool big_endian;
};

constexpr std::array<WideEncoding, 4> kWideEncodings{
    {{4, false}, {4, true}, {2, false}, {2, true}}};

char32_t code_unit(std::string_view bytes, std::size_t index, WideEncoding encoding) {
  char32_t unit = 0;
  for (std::size_t i = 0; i < encoding.unit_size; ++i) {
    const std::size_t byte = encoding.big_endian ? i : encoding.unit_size - 1 - i;
    unit = (unit << 8U) | static_cast<unsigned char>(bytes[index * encoding.unit_size + byte]);
  }
  return unit;
}

/// With no byte-order mark, two ASCII characters at the start give the encoding away.
bool is_encoded_as(std::string_view bytes, WideEncoding encoding) {
  const auto is_ascii = [&](std::size_t index) {
    const char32_t unit = code_unit(bytes, index, encoding);
    return unit > 0 && unit < 0x80;
  };
  const std::size_t units = bytes.size() / encoding.unit_size;
  return (units >= 1 && code_unit(bytes, 0, encoding) == 0xFEFF) ||
         (units >= 2 && is_ascii(0) && is_ascii(1));
}

template <class Unit>
std::string to_utf8(std::string_view bytes, WideEncoding encoding) {
  std::basic_string<Unit> units(bytes.size() / encoding.unit_size, Unit{});
  for (std::size_t i = 0; i < units.size(); ++i) {
    units[i] = static_cast<Unit>(code_unit(bytes, i, encoding));
  }
  return boost::locale::conv::utf_to_utf<char>(units);
}

}  // namespace

DecodedText decode_text(std::string_view bytes) {
  DecodedText decoded;
  const auto* const wide = std::ranges::find_if(
      kWideEncodings, [&](WideEncoding encoding) { return is_encoded_as(bytes, encoding); });
  if (wide == kWideEncodings.end()) {
    decoded.text = bytes;
  } else if (wide->unit_size == 2) {
    decoded = {to_utf8<char16_t>(bytes, *wide), {"is saved as UTF-16"}};
  } else {
    decoded = {to_utf8<char32_t>(bytes, *wide), {"is saved as UTF-32"}};
  }

  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  std::string_view body = decoded.text;
  while (body.starts_with(kByteOrderMark)) body.remove_prefix(kByteOrderMark.size());
  if (body.size() != decoded.text.size()) {
    decoded.text.erase(0, decoded.text.size() - body.size());
    if (decoded.departures.empty()) {
      decoded.departures.emplace_back("starts with a byte-order mark");
    }
  }

  if (decoded.text.find('\n') == std::string::npos &&
      decoded.text.find('\r') != std::string::npos) {
    std::ranges::replace(decoded.text, '\r', '\n');
    decoded.departures.emplace_back("ends its lines with CR alone");
  }
  return decoded;
}

std::vector<NumberedLine> setting_lines(std::string_view bytes) {
  constexpr std::string_view kDosEndOfFile = "\x1a";
  const DecodedText decoded = decode_text(bytes);
  std::vector<NumberedLine> lines;
  std::size_t number = 0;
  for (const std::string_view untrimmed : split(decoded.text, '\n')) {
    ++number;
    const std::string_view line = trimmed(untrimmed);
    if (line.empty() || line.starts_with('#') || line == kDosEndOfFile) continue;
    lines.push_back({number, std::string{line}});
  }
  return lines;
}

}  // namespace aofkit
