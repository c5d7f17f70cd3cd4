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
      : file_(&file),
        end_(span.end),
        capacity_(std::min<ByteCount>(size, span.size())),
        buffer_(std::make_unique_for_overwrite<char[]>(capacity_)) {}

  /// Some of the bytes from `at` on, read only if they are not at hand. Empty at the end, which
  /// comes early if the file has shrunk. The view lasts until the next call.
  std::string_view from(Offset at) {
    if (at >= end_) return {};
    if (at < start_ || at >= start_ + held_) {
      start_ = at;
      held_ = 0;  // Stays so if the read throws.
      held_ = file_->read_at(at, {buffer_.get(), std::min<ByteCount>(capacity_, end_ - at)});
      ++reads_;
    }
    return {buffer_.get() + (at - start_), held_ - (at - start_)};
  }

  [[nodiscard]] Offset end() const { return end_; }
  [[nodiscard]] std::uint64_t reads() const { return reads_; }

 private:
  const File* file_;
  Offset end_;
  std::size_t capacity_;
  std::unique_ptr<char[]> buffer_;
  Offset start_;
  std::size_t held_ = 0;
  std::uint64_t reads_ = 0;
};

}  // namespace aofkit
