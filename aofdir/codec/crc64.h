#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <aofkit/aofdir/io/files.h>

namespace aofkit {

/// The CRC64 of RDB files (Jones, reflected, from 0), over the bytes added so far.
class Crc64 {
 public:
  Crc64() = default;
  explicit Crc64(std::uint64_t value) : value_(value) {}

  Crc64& add(std::string_view bytes);
  Crc64& add(const File& file, Span span, const Progress& progress = {});

  [[nodiscard]] std::uint64_t value() const { return value_; }

  /// Sixteen hexadecimal digits.
  [[nodiscard]] std::string text() const;
  static std::optional<Crc64> from_text(std::string_view text);

  bool operator==(const Crc64&) const = default;

 private:
  std::uint64_t value_ = 0;
};

}  // namespace aofkit
