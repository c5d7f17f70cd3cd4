#pragma once

#include <string>
#include <vector>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/scan/committed_scan.h>

namespace aofkit {

/// Finds whole commands among damaged bytes. All searches of one file share an allowance of effort
/// in proportion to its size, which keeps the total linear on any input.
class CommandSearch {
 public:
  CommandSearch(const File& file, Offset end);

  /// The first whole command that starts at `from` or later.
  ///
  /// The bytes before `sound_end` parsed as part of a record, so protocol there is most likely a
  /// user's value. It counts only if its records run on to `must_reach`, which a value's do not.
  std::optional<Offset> find(Offset from, Offset sound_end, Offset must_reach);

  /// Once true, a search that found nothing proves nothing.
  [[nodiscard]] bool gave_up() const { return probe_.effort() > allowance_; }

 private:
  std::optional<Offset> next_candidate(Offset from);

  ReadWindow window_;
  RecordReader probe_;
  std::uint64_t allowance_;
};

/// A stretch of a file that cannot be replayed, from one safe boundary to the next.
struct Damage {
  Span span;
  std::string cause;
  bool opens_with_multi = false;
  std::optional<UnixTime> last_good_time;
  /// Whole commands inside the span: those of a transaction that cannot be completed.
  std::uint64_t whole_commands = 0;
  /// Whether a whole command lies beyond the broken bytes in this file, or may.
  bool commands_follow = false;
  /// Too much damage to map. The span runs to the end of the file.
  bool unmapped = false;
  /// What must take the span's place for later commands to keep their database and time.
  std::optional<Db> selects;
  std::optional<UnixTime> stamps;
  /// The span has unreadable bytes that may have been a `SELECT`, and none follows it.
  bool db_uncertain = false;
  /// Commands that start before this lie inside a declared length, and may be a user's value.
  Offset declared_end;
};

/// Works out how far each piece of damage in one file reaches.
class DamageMapper {
 public:
  /// With `select_follows_multi` the file is from a server that writes `SELECT` right after
  /// `MULTI`.
  DamageMapper(const File& file, Offset end, bool select_follows_multi);

  /// `scan` must have stopped at damage.
  Damage map(const CommittedScan& scan);

 private:
  struct Stretch;

  Stretch read_stretch(Offset from, bool skip_first_select);
  std::optional<Offset> find_command_after(const PartialRecord& broken,
                                           std::optional<Offset> previous);
  void map_transaction(Damage& damage, Offset from, bool at_its_start);
  bool lacks_words(Offset previous, const PartialRecord& broken);
  void map_broken_bytes(Damage& damage, const CommittedScan& scan);
  void absorb(Damage& damage, Offset from, Offset to);

  const File& file_;
  Offset end_;
  bool select_follows_multi_;
  RecordReader reader_;
  CommandSearch search_;
};

/// If a file's first bytes cannot be the start of an AOF: what they look like instead.
std::optional<std::string> foreign_start(const File& file);

}  // namespace aofkit
