#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/archive/replica/stream_rewriter.h>

namespace aofkit {

/// Turns a replication stream into AOF commands, a piece at a time and in bounded memory: it leaves
/// out what is meant for replicas alone, and says where commands are committed.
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
    bool has_timed_an_expiry = false;  ///< A relative one, by `now`.
  };

  explicit StreamFilter(ReplicationPosition start);

  /// The one that the stream follows, if any. It may throw `Unfaithful`.
  void note_snapshot(const RdbSummary& snapshot);
  /// Throws an Error for what no primary sends, and `Unfaithful` for what no AOF can hold.
  Output take(std::string_view input, Instant now);

  /// Of the last committed command.
  [[nodiscard]] const ReplicationPosition& position() const { return position_; }

 private:
  enum class Verdict { undecided, keep, drop, rewrite };

  Verdict verdict_on(std::string_view name, std::optional<std::uint64_t> word_count);
  /// `record` is null unless these bytes end it.
  void pass(std::string_view bytes, const Record* record, Instant now, Output& output);
  void note_record(const Record& record, Output& output);

  ReplicationPosition position_;
  RespScanner scanner_;
  Db db_;
  bool in_transaction_ = false;
  Verdict verdict_ = Verdict::undecided;
  std::string held_;  // The start of a command whose name has not all arrived.
  std::string kept_;
  StreamRewriter rewriter_;
  struct Judged {
    std::string name;
    std::optional<std::uint64_t> word_count;
    Verdict verdict = Verdict::keep;
  };
  Judged last_judged_;  // Most commands are like the one before.
};

}  // namespace aofkit
