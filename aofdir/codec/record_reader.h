#pragma once

#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/codec/resp_scanner.h>

namespace aofkit {

/// Runs the scanner over a span of a file. The middle of a word that is larger than the window is
/// stepped over, not read.
class RecordReader {
 public:
  RecordReader(const File& file, Span span, std::size_t window_size = kReadWindowSize)
      : window_size_(window_size), window_(file, span, window_size), scanner_(span.begin) {}

  /// Null when no whole record follows. The record lasts until the reader is next used.
  const Record* next();

  /// See `RespScanner::skip_plain`. No command that ends after `until` is taken.
  PlainRun skip_plain(Offset until, CommandWatch* watch = nullptr);

  void seek(Offset at);

  /// After a null from `next`: what is left over, or null if the span ended on a boundary.
  [[nodiscard]] const PartialRecord* leftover() const {
    return scanner_.at_boundary() ? nullptr : &scanner_.partial();
  }

  /// Grows with the time that `next` has taken, in units of about one byte scanned.
  [[nodiscard]] std::uint64_t effort() const;

 private:
  std::size_t window_size_;
  ReadWindow window_;
  RespScanner scanner_;
  std::string_view input_;
  std::uint64_t lines_ = 0;
};

}  // namespace aofkit
