#include <array>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/rdb_output.h>

namespace aofkit {

RdbOutput::RdbOutput(RdbVersion version, Sink sink, Frame frame)
    : version_(version),
      frame_(frame),
      buffer_([this, sink = std::move(sink)](std::string_view bytes) {
        checksum_ = extend_rdb_checksum(checksum_, bytes);
        sink(bytes);
      }) {
  if (frame == Frame::file) raw(version.header());
}

void RdbOutput::byte(std::uint8_t value) {
  const auto letter = static_cast<char>(value);
  raw({&letter, 1});
}

void RdbOutput::length(std::uint64_t value) {
  if (value < 0x40) return byte(static_cast<std::uint8_t>(value));
  unsigned bytes_left = 1;
  if (value < 0x4000) {
    byte(static_cast<std::uint8_t>(0x40U | value >> 8U));
  } else {
    bytes_left = value >> 32U == 0 ? 4 : 8;
    byte(bytes_left == 4 ? 0x80 : 0x81);
  }
  while (bytes_left-- > 0) byte(static_cast<std::uint8_t>(value >> (8 * bytes_left)));
}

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
