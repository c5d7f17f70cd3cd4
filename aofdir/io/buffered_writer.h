#pragma once

#include <functional>
#include <string>

#include <aofkit/core/units.h>

namespace aofkit {

/// Takes the next bytes of some output.
using Sink = std::function<void(std::string_view)>;

/// Gathers many small writes into few large ones. What is not flushed is not written.
class BufferedWriter {
 public:
  explicit BufferedWriter(Sink sink, std::size_t size = kMiB)
      : sink_(std::move(sink)), size_(size) {}

  void write(std::string_view bytes) {
    if (bytes.size() >= size_) {
      flush();
      return sink_(bytes);
    }
    buffer_ += bytes;
    if (buffer_.size() >= size_) flush();
  }

  void flush() {
    sink_(buffer_);
    buffer_.clear();
  }

 private:
  Sink sink_;
  std::size_t size_;
  std::string buffer_;
};

}  // namespace aofkit
