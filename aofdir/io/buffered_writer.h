#pragma once

#include <functional>
#include <string>

#include <aofkit/core/units.h>

namespace aofkit {

/// Gathers many small writes into few large ones. What is not flushed is not written.
class BufferedWriter {
 public:
  explicit BufferedWriter(std::function<void(std::string_view)> sink) : sink_(std::move(sink)) {}

  void write(std::string_view bytes) {
    buffer_ += bytes;
    if (buffer_.size() >= kMiB) flush();
  }

  void flush() {
    sink_(buffer_);
    buffer_.clear();
  }

 private:
  std::function<void(std::string_view)> sink_;
  std::string buffer_;
};

}  // namespace aofkit
