#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <utility>

#include <boost/locale/utf.hpp>

#include <aofkit/core/escape.h>

namespace aofkit {
namespace {

namespace utf = boost::locale::utf;

void append_hex_escape(std::string& out, char byte) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  const auto value = static_cast<unsigned char>(byte);
  out += "\\x";
  out += kDigits[value >> 4U];
  out += kDigits[value & 0xFU];
}

/// Copies the characters that `keep(code point, rest of the input)` accepts, and escapes all else.
template <class Keep>
std::string escape_unless(std::string_view bytes, Keep keep) {
  std::string out;
  out.reserve(bytes.size());
  while (!bytes.empty()) {
    const auto* next = bytes.begin();
    const utf::code_point point = utf::utf_traits<char>::decode(next, bytes.end());
    if (point == utf::illegal || point == utf::incomplete || !keep(point, bytes)) {
      append_hex_escape(out, bytes.front());
      bytes.remove_prefix(1);
    } else {
      out.append(bytes.begin(), next);
      bytes = {next, bytes.end()};
    }
  }
  return out;
}

bool is_harmless_on_screen(utf::code_point point) {
  const bool control = point < 0x20 || (point >= 0x7F && point < 0xA0);
  const bool reorders_text =
      (point >= 0x2028 && point <= 0x202E) || (point >= 0x2066 && point <= 0x2069);
  return !control && !reorders_text && point != 0xFEFF;
}

bool is_visible_ascii(char byte) { return byte > ' ' && byte < '\x7f'; }

void append_json_unit(std::string& out, utf::code_point unit) {
  out += "\\u";
  for (const unsigned shift : {12U, 8U, 4U, 0U}) out += "0123456789abcdef"[(unit >> shift) & 0xFU];
}

void append_json_character(std::string& out, utf::code_point point) {
  constexpr std::string_view kShort = "\"\\\n\r\t\b\f";
  const std::size_t place = point < 0x80 ? kShort.find(static_cast<char>(point)) : kShort.size();
  if (place < kShort.size()) {
    (out += '\\') += "\"\\nrtbf"[place];
  } else if (point < 0x10000) {
    append_json_unit(out, point);
  } else {
    append_json_unit(out, 0xD7C0U + (point >> 10U));
    append_json_unit(out, 0xDC00U + (point & 0x3FFU));
  }
}

/// For one that is not plain ASCII. Returns how many bytes it had.
std::size_t append_character(std::string& out, std::string_view rest, Quoting quoting) {
  const auto* next = rest.begin();
  const utf::code_point point = utf::utf_traits<char>::decode(next, rest.end());
  const bool is_text = point != utf::illegal && point != utf::incomplete;
  const std::string_view character{rest.begin(), next};
  if (quoting == Quoting::terminal && !(is_text && point > 0x7F && is_harmless_on_screen(point))) {
    append_escaped(out, rest.substr(0, 1));
    return 1;
  }
  if (!is_text || leading_hex_escape(rest) >= 0 ||
      (quoting == Quoting::csv && !is_harmless_on_screen(point) && point != '\n' && point != '\r' &&
       point != '\t')) {
    if (quoting == Quoting::json) out += '\\';
    append_hex_escape(out, rest.front());
    return 1;
  }
  if (quoting == Quoting::json) {
    append_json_character(out, point);
  } else {
    out.append(point == '"' ? "\"\"" : character);
  }
  return character.size();
}

}  // namespace

std::size_t append_quoted(std::string& out, std::string_view bytes, Quoting quoting, bool is_last) {
  struct Spelling {
    std::array<char, 7> text{};
    std::uint8_t size = 0;  // 0 where it depends on the bytes that follow.
  };
  static const auto spellings = [] {
    std::array<std::array<Spelling, 256>, 3> all{};
    for (std::size_t style = 0; style < all.size(); ++style) {
      for (std::size_t byte = 0; byte < 0x80; ++byte) {
        std::string text(1, static_cast<char>(byte));
        if (byte < ' ' || byte == '"' || byte == 0x7F) {
          append_character(text, std::exchange(text, {}), static_cast<Quoting>(style));
        }
        Spelling& spelling = all.at(style).at(byte);
        if (byte != '\\') {
          spelling.size = static_cast<std::uint8_t>(text.copy(spelling.text.data(), 7));
        }
      }
    }
    return all;
  }();
  const std::array<Spelling, 256>& table = spellings.at(static_cast<std::size_t>(quoting));
  const std::size_t end =
      is_last ? bytes.size() : bytes.size() - std::min<std::size_t>(bytes.size(), 3);
  std::size_t at = 0;
  while (at < end) {
    constexpr std::size_t kAtOnce = 128;
    std::array<char, kAtOnce * sizeof(Spelling)> buffer;  // NOLINT(*-member-init)
    char* to = buffer.data();
    const std::size_t stop = std::min(end, at + kAtOnce);
    for (; at < stop; ++at) {
      const Spelling& spelling = table[static_cast<unsigned char>(bytes[at])];
      if (spelling.size == 0) break;
      std::memcpy(to, &spelling, sizeof spelling);
      to += spelling.size;
    }
    out.append(buffer.data(), static_cast<std::size_t>(to - buffer.data()));
    if (at < stop) at += append_character(out, bytes.substr(at), quoting);
  }
  return at;
}

std::string printable(std::string_view bytes) {
  return escape_unless(bytes, [](utf::code_point point, std::string_view /*rest*/) {
    return is_harmless_on_screen(point);
  });
}

std::string shell_word(std::string_view bytes) {
  constexpr std::string_view kInert =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:@%+,=";
  if (!bytes.empty() && bytes.find_first_not_of(kInert) == std::string_view::npos) {
    return std::string{bytes};
  }
  if (printable(bytes) != bytes) {
    const auto keep = [](utf::code_point point, std::string_view /*rest*/) {
      return is_harmless_on_screen(point) && point != '\'' && point != '\\';
    };
    return "$'" + escape_unless(bytes, keep) + "'";
  }
  std::string out = "'";
  for (const char byte : bytes) out += byte == '\'' ? std::string{"'\\''"} : std::string{byte};
  return out + "'";
}

int leading_hex_escape(std::string_view text) {
  if (text.size() < 4 || !text.starts_with("\\x")) return -1;
  unsigned char value = 0;
  const char* const end = text.data() + 4;
  return std::from_chars(text.data() + 2, end, value, 16).ptr == end ? value : -1;
}

std::string to_json_text(std::string_view bytes) {
  return escape_unless(bytes, [](utf::code_point point, std::string_view rest) {
    return point != '\\' || leading_hex_escape(rest) < 0;
  });
}

std::string from_json_text(std::string_view text) {
  std::string bytes;
  while (!text.empty()) {
    const int escaped = leading_hex_escape(text);
    bytes += escaped < 0 ? text.front() : static_cast<char>(escaped);
    text.remove_prefix(escaped < 0 ? 1 : 4);
  }
  return bytes;
}

void append_escaped(std::string& out, std::string_view bytes) {
  for (const char byte : bytes) {
    switch (byte) {
      case '\\': out += "\\\\"; break;
      case '"': out += "\\\""; break;
      case '\n': out += "\\n"; break;
      case '\r': out += "\\r"; break;
      case '\t': out += "\\t"; break;
      case '\a': out += "\\a"; break;
      case '\b': out += "\\b"; break;
      default:
        if (byte == ' ' || is_visible_ascii(byte)) {
          out += byte;
        } else {
          append_hex_escape(out, byte);
        }
    }
  }
}

bool needs_quotes(std::string_view bytes) {
  return bytes.empty() || std::ranges::any_of(bytes, [](char byte) {
           return !is_visible_ascii(byte) || byte == '"' || byte == '\'' || byte == '\\';
         });
}

std::string config_word(std::string_view bytes) {
  if (!needs_quotes(bytes)) return std::string{bytes};
  std::string out = "\"";
  append_escaped(out, bytes);
  return out + '"';
}

}  // namespace aofkit
