#pragma once

#include <aofkit/aofdir/codec/rdb_input.h>

namespace aofkit {

[[noreturn]] void throw_broken(const std::string& what);

/// Reads an RDB's primitives from memory. It throws an `RdbFault` rather than pass the end, and
/// allocates no more than the bytes that are there can fill.
class RdbBytes {
 public:
  explicit RdbBytes(std::string_view bytes) : rest_(bytes) {}

  std::string_view take(std::uint64_t size);
  std::uint8_t byte() { return static_cast<std::uint8_t>(take(1).front()); }
  std::uint64_t little_endian(unsigned size);
  std::int64_t signed_little_endian(unsigned size);
  std::uint64_t big_endian(unsigned size);
  std::uint64_t length();
  /// A count of things of `size` bytes each, and then those.
  std::string_view take_list(std::uint64_t size);

  /// Decoded. The view lasts as long as the bytes and `room`, which it may use.
  std::string_view string(std::string& room);
  std::string string();
  void skip_string();

  [[nodiscard]] std::string_view rest() const { return rest_; }
  /// What has been consumed since `rest` was `earlier`.
  [[nodiscard]] std::string_view since(std::string_view earlier) const {
    return earlier.substr(0, earlier.size() - rest_.size());
  }

 private:
  [[nodiscard]] std::uint8_t peek() const;

  std::string_view rest_;
};

}  // namespace aofkit
