#pragma once

#include <algorithm>
#include <memory>

#include <aofkit/aofdir/io/files.h>

namespace aofkit {

/// Small enough to stay in a core's own cache between the read and the scan.
inline constexpr std::size_t kReadWindowSize = 256 * kKiB;

/// A buffer that slides over a file, up to `end`. The file must outlive it.
class ReadWindow {
 public:
  ReadWindow(const File& file, Span span, std::size_t size = kReadWindowSize)
      : file_(&file), end_(span.end), capacity_(std::min<ByteCount>(size, span.size())) {}

  /// Some of the bytes from `at` on, read only if they are not at hand. Empty at the end, which
  /// comes early if the file has shrunk. The view lasts until the next call.
  std::string_view from(Offset at) {
    if (at >= end_) return {};
    // A jump leaves its pane as it is, since a search jumps back and forth between two places.
    if (!front_.holds(at) && at != front_.end() && !front_.bytes.empty()) std::swap(front_, back_);
    if (!front_.holds(at)) read(at);
    return front_.bytes.substr(at - front_.start);
  }

  [[nodiscard]] std::uint64_t reads() const { return reads_; }

 private:
  struct Pane {
    std::unique_ptr<char[]> buffer;
    Offset start;
    std::string_view bytes;

    [[nodiscard]] Offset end() const { return start + bytes.size(); }
    [[nodiscard]] bool holds(Offset at) const { return start <= at && at < end(); }
  };

  void read(Offset at) {
    constexpr std::size_t kCacheLine = 64;
    if (!front_.buffer) {
      front_.buffer = std::make_unique_for_overwrite<char[]>(capacity_ + kCacheLine);
    }
    // The kernel copies faster where each byte keeps its place in a cache line.
    char* const buffer = front_.buffer.get();
    char* const to = buffer + (at.value() - reinterpret_cast<std::uintptr_t>(buffer)) % kCacheLine;
    front_.start = at;
    front_.bytes = {};  // Stays so if the read throws.
    front_.bytes = {to, file_->read_at(at, {to, std::min<ByteCount>(capacity_, end_ - at)})};
    ++reads_;
  }

  const File* file_;
  Offset end_;
  std::size_t capacity_;
  Pane front_;
  Pane back_;
  std::uint64_t reads_ = 0;
};

}  // namespace aofkit
