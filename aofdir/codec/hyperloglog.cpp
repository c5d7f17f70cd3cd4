#include <aofkit/aofdir/codec/hyperloglog.h>

namespace aofkit {
namespace {

constexpr std::size_t kHllHeaderSize = 16;
constexpr std::size_t kHllRegisters = 16384;
constexpr std::size_t kHllRegisterBits = 6;

unsigned byte_or_zero(std::string_view bytes, std::size_t at) {
  return at < bytes.size() ? static_cast<std::uint8_t>(bytes[at]) : 0U;
}

std::string dense_registers(std::string_view body) {
  std::string registers;
  if (body.size() * 8 != kHllRegisters * kHllRegisterBits) return registers;
  for (std::size_t bit = 0; bit < body.size() * 8; bit += kHllRegisterBits) {
    const unsigned both = byte_or_zero(body, bit / 8) | (byte_or_zero(body, bit / 8 + 1) << 8U);
    registers += static_cast<char>((both >> (bit % 8)) & 0x3FU);
  }
  return registers;
}

/// Runs of equal registers: of one value, a short one of zeros, or a long one in two bytes.
std::string sparse_registers(std::string_view body) {
  std::string registers;
  for (std::size_t at = 0; at < body.size() && registers.size() <= kHllRegisters; ++at) {
    const unsigned code = byte_or_zero(body, at);
    if (code >= 0x80U) {
      registers.append((code & 3U) + 1, static_cast<char>(((code >> 2U) & 0x1FU) + 1));
    } else if (code >= 0x40U) {
      registers.append((((code & 0x3FU) << 8U) | byte_or_zero(body, ++at)) + 1, '\0');
    } else {
      registers.append(code + 1, '\0');
    }
  }
  return registers;
}

}  // namespace

std::optional<std::string> hyperloglog_registers(std::string_view value) {
  if (!value.starts_with("HYLL") || value.size() < kHllHeaderSize) return std::nullopt;
  const std::string_view body = value.substr(kHllHeaderSize);
  std::string registers = value[4] == 0 ? dense_registers(body) : sparse_registers(body);
  if (registers.size() != kHllRegisters) return std::nullopt;
  return registers;
}

}  // namespace aofkit
