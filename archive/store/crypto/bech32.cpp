#include <algorithm>
#include <array>
#include <cstdint>

#include <aofkit/archive/store/crypto/bech32.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kBech32Letters = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
constexpr std::size_t kChecksumLetters = 6;

/// Cuts digits of `from` bits into digits of `to` bits, and fills the last with zeros.
std::string regrouped(std::string_view digits, unsigned from, unsigned to) {
  std::string result;
  std::uint32_t held = 0;
  unsigned bits = 0;
  const std::uint32_t mask = (1U << to) - 1;
  for (const char digit : digits) {
    held = (held << from) | static_cast<unsigned char>(digit);
    for (bits += from; bits >= to; bits -= to) {
      result += static_cast<char>((held >> (bits - to)) & mask);
    }
  }
  if (bits > 0) result += static_cast<char>((held << (to - bits)) & mask);
  return result;
}

std::uint32_t bech32_checksum(std::string_view label, std::string_view digits) {
  constexpr std::array<std::uint32_t, 5> kGenerator{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd,
                                                    0x2a1462b3};
  std::uint32_t sum = 1;
  const auto add = [&](std::uint32_t digit) {
    const std::uint32_t overflow = sum >> 25U;
    sum = ((sum & 0x1ffffffU) << 5U) ^ digit;
    for (std::size_t bit = 0; bit < kGenerator.size(); ++bit) {
      sum ^= ((overflow >> bit) & 1U) * kGenerator.at(bit);
    }
  };
  for (const char letter : label) add(static_cast<unsigned char>(letter) >> 5U);
  add(0);
  for (const char letter : label) add(static_cast<unsigned char>(letter) & 31U);
  for (const char digit : digits) add(static_cast<unsigned char>(digit));
  for (std::size_t letter = 0; letter < kChecksumLetters; ++letter) add(0);
  return sum ^ 1U;
}

}  // namespace

std::string to_bech32(std::string_view label, std::string_view bytes) {
  const std::string digits = regrouped(bytes, 8, 5);
  std::string text = std::string{label} + '1';
  for (const char digit : digits) text += kBech32Letters[static_cast<unsigned char>(digit)];
  const std::uint32_t sum = bech32_checksum(label, digits);
  for (std::size_t letter = kChecksumLetters; letter-- > 0;) {
    text += kBech32Letters[(sum >> (5 * letter)) & 31U];
  }
  return text;
}

std::optional<std::string> from_bech32(std::string_view label, std::string_view text) {
  const std::string lower = lower_case(text);
  const bool has_lower =
      std::ranges::any_of(text, [](char letter) { return letter >= 'a' && letter <= 'z'; });
  if (text.size() < label.size() + 1 + kChecksumLetters || (has_lower && lower != text)) {
    return std::nullopt;
  }
  std::string digits =
      lower.substr(label.size() + 1, text.size() - label.size() - 1 - kChecksumLetters);
  for (char& digit : digits) digit = static_cast<char>(kBech32Letters.find(digit) % 32);
  std::string bytes = regrouped(digits, 5, 8).substr(0, digits.size() * 5 / 8);
  // There is one spelling of any bytes, so this proves all the rest.
  return to_bech32(label, bytes) == lower ? std::optional{std::move(bytes)} : std::nullopt;
}

}  // namespace aofkit
