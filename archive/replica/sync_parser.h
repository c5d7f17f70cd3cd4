#pragma once

#include <aofkit/archive/replica/replication_position.h>

namespace aofkit {

/// Reads a primary's answer to `PSYNC`, and the snapshot that may follow it, from input that is cut
/// anywhere. It throws an Error for all else, and holds no more than one line.
class SyncParser {
 public:
  enum class Event {
    needs_input,
    continued,        ///< A partial sync. `id` is empty if it stays the same.
    full_sync,        ///< `id` and `offset` are known.
    snapshot_begins,  ///< `snapshot_size` is known, if the primary gave it.
    snapshot_bytes,   ///< See `bytes`.
    snapshot_ends,
  };

  /// Consumes from `input`. After `continued` or `snapshot_ends` what is left is the command
  /// stream.
  Event next(std::string_view& input);

  [[nodiscard]] const std::string& id() const { return id_; }
  [[nodiscard]] StreamOffset offset() const { return offset_; }
  [[nodiscard]] std::optional<ByteCount> snapshot_size() const { return left_; }
  /// Valid until the next call.
  [[nodiscard]] std::string_view bytes() const { return bytes_; }

 private:
  enum class State { reply, header, sized_body, marked_body };

  bool take_line(std::string_view& input);
  Event read_reply();
  Event read_header();
  Event read_marked_body(std::string_view& input);

  State state_ = State::reply;
  std::string line_;
  std::string id_;
  StreamOffset offset_;
  bool lacks_offset_ = false;
  std::optional<ByteCount> left_;
  std::string end_marker_;
  std::string held_;  // What was handed out last, then bytes that may be the start of the marker.
  std::string_view bytes_;
  bool saw_marker_ = false;
};

}  // namespace aofkit
