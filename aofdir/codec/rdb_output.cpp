#include <array>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/rdb_output.h>

namespace aofkit {

std::string rdb_length(std::uint64_t value) {
  if (value < 0x40) return {static_cast<char>(value)};
  if (value < 0x4000) return {static_cast<char>(0x40U | value >> 8U), static_cast<char>(value)};
  unsigned bytes_left = value >> 32U == 0 ? 4 : 8;
  std::string bytes{bytes_left == 4 ? '\x80' : '\x81'};
  while (bytes_left-- > 0) bytes += static_cast<char>(value >> (8 * bytes_left));
  return bytes;
}

std::string rdb_field(std::string_view name, std::string_view value) {
  return "\xfa" + rdb_length(name.size()).append(name) + rdb_length(value.size()).append(value);
}

RdbOutput::RdbOutput(RdbVersion version, Sink sink, Frame frame, std::size_t buffer_size)
    : version_(version),
      frame_(frame),
      buffer_(
          [this, sink = std::move(sink)](std::string_view bytes) {
            checksum_ = extend_rdb_checksum(checksum_, bytes);
            sink(bytes);
          },
          buffer_size) {
  if (frame == Frame::file) raw(version.header());
}

void RdbOutput::byte(std::uint8_t value) {
  const auto letter = static_cast<char>(value);
  raw({&letter, 1});
}

void RdbOutput::length(std::uint64_t value) { raw(rdb_length(value)); }

void RdbOutput::string(std::string_view text) {
  length(text.size());
  raw(text);
}

void RdbOutput::eight_bytes(std::uint64_t value) {
  std::array<char, 8> bytes{};
  for (char& each : bytes) each = static_cast<char>(std::exchange(value, value >> 8U));
  raw({bytes.data(), bytes.size()});
}

void RdbOutput::finish(bool vouches) {
  byte(frame_ == Frame::file ? 0xFF : static_cast<std::uint8_t>(version_.number));
  if (frame_ == Frame::payload) byte(0);
  buffer_.flush();
  if (version_.number >= 5) eight_bytes(vouches ? checksum_ : 0);
  buffer_.flush();
}

}  // namespace aofkit
