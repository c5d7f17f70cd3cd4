#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// All or some of one word of a command.
struct WordPiece {
  std::uint64_t index = 0;  ///< Of the word; the command's name is 0.
  ByteCount size = 0;       ///< Of the whole word.
  ByteCount skipped = 0;    ///< How much of the word came in earlier pieces.
  std::string_view bytes;

  [[nodiscard]] bool is_first() const { return skipped == 0; }
  [[nodiscard]] bool is_last() const { return skipped + bytes.size() == size; }
};

/// A command in a file. It and its views last only for the call that hands it over.
struct Command {
  const Part* part = nullptr;
  const File* file = nullptr;
  Span span;
  Db db;                         ///< For a `SELECT`, the one that it selects.
  std::optional<UnixTime> time;  ///< The last `#TS` before it.
  std::uint64_t word_count = 0;
  std::string_view name;      ///< As written, in either case; cut at 64 bytes.
  std::string_view bytes;     ///< As written, if that is at hand. Otherwise empty.
  std::string_view argument;  ///< The second word, if any; cut at 64 bytes.

  /// Hands over the words in order, in bounded memory: a word of up to 256 KiB comes in one piece.
  void read_words(const std::function<void(const WordPiece&)>& take) const;
  /// Hands over the command as written, in bounded memory.
  void read_protocol(const std::function<void(std::string_view)>& take) const;
  /// A copy, which takes as much memory as the command is large.
  [[nodiscard]] std::vector<std::string> words() const;
};

using OnCommand = std::function<void(const Command&)>;

struct LoadOptions {
  /// As `aof-load-truncated`: leave out a torn end of the last file, instead of throwing.
  bool allow_torn_end = false;
  /// The RDB that starts `file`, checked and ending at `summary.end`.
  std::function<void(const Part& part, const File& file, const RdbSummary& summary)> on_rdb;
  /// Every command, `SELECT`, `MULTI` and `EXEC` included. Never part of a transaction.
  OnCommand on_command;
  Progress progress;
};

struct LoadResult {
  std::uint64_t commands = 0;
  std::uint64_t rdb_keys = 0;
  std::optional<Offset> torn_at;  ///< In the last file, if its end was left out.
};

/// Replays the view's parts in order. At damage, which in an archive includes a wrong checksum, it
/// throws after having handed over what precedes it.
LoadResult load(const View& view, const LoadOptions& options);

}  // namespace aofkit
