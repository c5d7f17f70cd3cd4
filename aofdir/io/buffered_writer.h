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
  explicit BufferedWriter(Sink sink) : sink_(std::move(sink)) {}

  void write(std::string_view bytes) {
    if (bytes.size() >= kMiB) {
      flush();
      return sink_(bytes);
    }
    buffer_ += bytes;
    if (buffer_.size() >= kMiB) flush();
  }

  void flush() {
    sink_(buffer_);
    buffer_.clear();
  }

 private:
  Sink sink_;
  std::string buffer_;
};

}  // namespace aofkit
