#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include <aofkit/aofdir/codec/command_watch.h>
#include <aofkit/core/units.h>

namespace aofkit {

inline constexpr ByteCount kMaxWordSize = 4 * kGiB;
inline constexpr std::uint64_t kMaxWordCount = 0x7FFF'FFFF;
inline constexpr std::size_t kMaxAnnotationSize = 1023;
/// How much of a command's name and first argument a `Record` is sure to hold.
inline constexpr std::size_t kWordHeadSize = 64;

enum class RecordKind : std::uint8_t { command, multi, exec, select, stamp, annotation };

/// A whole command or annotation. The views last until the scanner or its input is next changed.
struct Record {
  RecordKind kind = RecordKind::command;
  Offset begin;
  Offset end;
  std::uint64_t words = 0;
  std::string_view name;      ///< The first word, or the annotation without `#` and line end.
  std::string_view argument;  ///< The second word, if any.
  std::string_view bytes;     ///< The record as written. Empty if it came in several pieces.
  Db db;                      ///< Of a `select`.
  UnixTime time;              ///< Of a `stamp`.

  [[nodiscard]] bool is_command() const { return kind < RecordKind::stamp; }
};

/// A stretch of commands that neither select a database nor open or close a transaction.
struct PlainRun {
  std::uint64_t commands = 0;
  std::uint64_t words = 0;
  Offset last_begin;
  Offset end;
};

/// How far the scanner got in a record that is not whole.
struct PartialRecord {
  Offset begin;
  Offset sound_end;     ///< The end of its last whole word.
  Offset declared_end;  ///< Where the word in progress claims to end.
  std::uint64_t lines = 0;
  std::string_view fault;  ///< What is wrong; empty if the input merely ran out.
};

/// Splits an AOF's commands, or a replication stream, into records. Input may be cut at any byte.
/// It never allocates, and holds no more of a word than its head.
class RespScanner {
 public:
  enum class Step { record, needs_input, malformed };

  explicit RespScanner(Offset start = {}) { restart(start); }

  /// Forgets any record in progress. The next input is taken to start at `start`.
  void restart(Offset start);

  /// Consumes `input` up to the end of the next record. `malformed` is final until `restart`.
  Step next(std::string_view& input);
  [[nodiscard]] const Record& record() const { return record_; }

  /// Consumes plain commands that lie wholly in `input`, without the cost of a `Record` each. It
  /// may stop early, and does nothing inside a record; `next` carries on from there.
  PlainRun skip_plain(std::string_view& input, CommandWatch* watch = nullptr);

  /// How many bytes of the current word need not be shown, and passing over that many.
  [[nodiscard]] ByteCount skippable() const;
  void skip(ByteCount count);

  [[nodiscard]] Offset offset() const { return offset_; }
  [[nodiscard]] bool at_boundary() const { return state_ == State::boundary; }
  [[nodiscard]] const PartialRecord& partial() const { return partial_; }
  /// The name of the command in progress, once that much of it has arrived.
  [[nodiscard]] std::string_view partial_name() const;

 private:
  enum class State : std::uint8_t {
    boundary,
    annotation,
    length_mark,
    digits,
    digits_lf,
    value,
    value_cr,
    value_lf,
    malformed
  };

  bool take_whole_command(std::string_view& input);
  bool take_byte(char byte);
  void take_value(std::string_view& input);
  void begin_record(char byte);
  bool take_annotation_byte(char byte);
  void take_digit(char byte);
  void end_number();
  bool end_word();
  void classify_command();
  void reject(std::string_view fault);

  State state_ = State::boundary;
  Offset offset_;
  Record record_;
  PartialRecord partial_;
  std::uint64_t number_ = 0;  // The count or length being read, then what is left of the word.
  std::uint64_t digits_ = 0;
  std::uint64_t words_done_ = 0;
  std::array<std::size_t, 2> head_sizes_{};
  std::array<std::array<char, kWordHeadSize>, 2> heads_{};
  std::array<char, kMaxAnnotationSize> annotation_{};
};

}  // namespace aofkit
