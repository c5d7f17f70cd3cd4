#pragma once

#include <aofkit/aofdir/loader.h>

namespace aofkit {

/// Steps through a command that the scanner has accepted, from memory if it is at hand.
class CommandBytes {
 public:
  explicit CommandBytes(const Command& command)
      : command_(command), rest_(command.bytes), read_end_(command.span.begin + rest_.size()) {}

  /// Consumes a count or length line.
  ByteCount number();
  /// Consumes `wanted` bytes, or as many of them as are read at once.
  std::string_view take(ByteCount wanted);

 private:
  std::string_view peek(std::size_t wanted);
  [[noreturn]] void changed() const;

  const Command& command_;
  std::string_view rest_;
  Offset read_end_;
  std::string buffer_;
};

}  // namespace aofkit
