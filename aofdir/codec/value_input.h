#pragma once

#include <aofkit/aofdir/codec/stored_value.h>

namespace aofkit {

/// A value that need not be in memory: its `bytes` go on in `unread`.
struct ValueSource : StoredValue {
  ValueSource(const StoredValue& value) : StoredValue(value) {}
  ValueSource(const StoredValue& start, const File& in, Span rest)
      : StoredValue(start), file(&in), unread(rest) {}

  const File* file = nullptr;
  Span unread;
};

/// Reads a value from its start, in the memory of its largest element.
class ValueInput {
 public:
  static constexpr std::size_t kPieceSize = 256 * kKiB;

  explicit ValueInput(const ValueSource& value)
      : bytes_(value.bytes), file_(value.file), unread_(value.unread) {}
  ValueInput(const ValueInput&) = delete;
  ValueInput& operator=(const ValueInput&) = delete;

  /// Has `read` take the next things from an `RdbBytes`. If they reach past the bytes at hand, it
  /// is called again with more. Its views last until the next call.
  template <class Read>
  auto read(const Read& read) {
    while (unread_.size() > 0) {
      const std::string_view start = bytes_.rest();
      try {
        return read(bytes_);
      } catch (const RdbFault&) {
        read_more(start);
      }
    }
    return read(bytes_);
  }

  std::uint64_t length() { return read(std::mem_fn(&RdbBytes::length)); }
  /// Decodes a string of any size. All its pieces but the last have `kPieceSize`, however it is
  /// stored. An empty string has one piece.
  void read_string(const Sink& take);
  /// Steps over a string, and returns its decoded size.
  ByteCount skip_string();
  /// Hands over what is left, as it is stored, in pieces as `read_string` does.
  void read_rest(const Sink& take) { read_raw(bytes_.rest().size() + unread_.size(), take); }

 private:
  struct StringHead {
    ByteCount size = 0;
    ByteCount stored = 0;  // Still to come.
    bool is_compressed = false;
    std::string digits;  // If it is stored as a number.
  };

  void read_more(std::string_view kept);
  StringHead read_head();
  void read_raw(ByteCount size, const Sink& take);
  void expand(const StringHead& head, const Sink& take);

  RdbBytes bytes_;
  const File* file_;
  Span unread_;
  std::string buffer_;
};

}  // namespace aofkit
