#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <aofkit/aofdir/io/files.h>

namespace aofkit {

/// The checksum of RDB files (Jones, reflected, from 0), carried on over `bytes`.
std::uint64_t extend_rdb_checksum(std::uint64_t checksum, std::string_view bytes);

/// The RDB checksum of two stretches together, from that of each on its own.
std::uint64_t join_rdb_checksums(std::uint64_t first, std::uint64_t second, ByteCount second_size);

/// aofkit's own checksum, CRC-64/XZ, of the bytes added so far. The RDB's would not do: an RDB ends
/// in it, so that every whole RDB would sum to zero.
class Crc64 {
 public:
  Crc64() = default;
  explicit Crc64(std::uint64_t value) : value_(value) {}

  Crc64& add(std::string_view bytes);
  Crc64& add(const File& file, Span span, const Progress& progress = {});

  /// Sixteen hexadecimal digits.
  [[nodiscard]] std::string text() const;
  static std::optional<Crc64> from_text(std::string_view text);

  bool operator==(const Crc64&) const = default;

 private:
  std::uint64_t value_ = 0;
};

}  // namespace aofkit
