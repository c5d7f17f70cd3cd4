#pragma once

#include <aofkit/aofdir/codec/record_reader.h>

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

}  // namespace aofkit
