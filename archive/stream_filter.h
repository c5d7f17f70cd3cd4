#pragma once

#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/archive/source_position.h>

namespace aofkit {

/// Turns a replication stream into AOF commands, a piece at a time and in bounded memory: it leaves
/// out `PING`, `REPLCONF` and published messages, and says where commands are committed.
class StreamFilter {
 public:
  /// The views last until the next call.
  struct Output {
    /// With what earlier pieces left `open`, these bytes end on a committed command.
    std::string_view settled;
    /// The start of a command or transaction that is still arriving.
    std::string_view open;
    bool has_advanced = false;  ///< `position` has moved; otherwise `settled` is empty.
    bool wants_ack = false;
  };

  explicit StreamFilter(ReplicationPosition start);

  /// Throws an Error for what no primary sends.
  Output take(std::string_view input);

  /// Of the last committed command.
  [[nodiscard]] const ReplicationPosition& position() const { return position_; }

 private:
  enum class Verdict { undecided, keep, drop };

  void pass(std::string_view bytes, std::string_view name, bool is_whole);
  void follow(const Record& record, Output& output);

  ReplicationPosition position_;
  RespScanner scanner_;
  Db db_;
  bool in_transaction_ = false;
  Verdict verdict_ = Verdict::undecided;
  std::string held_;  // The start of a command whose name has not all arrived.
  std::string kept_;
};

}  // namespace aofkit
