#pragma once

// How far a file's commands are committed: whole, and not inside an unfinished transaction.

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/aofdir/scan/tally.h>

namespace aofkit {

enum class ScanStop {
  clean,         ///< The span, or as much of it as was asked for, is committed.
  ran_out,       ///< It ends inside a record or a transaction.
  malformed,     ///< Bytes that are no record.
  second_multi,  ///< A `MULTI` inside a transaction.
  stray_exec,    ///< An `EXEC` outside one.
};

struct CommittedScan {
  Tally committed;  ///< Up to the last safe boundary.
  Tally seen;       ///< With the whole records of a transaction that did not end.
  ScanStop stop = ScanStop::clean;
  std::optional<PartialRecord> partial;  ///< The record that is not whole, if that is the stop.
  Offset stop_end;                       ///< The end of the `MULTI` or `EXEC` that is the stop.

  [[nodiscard]] bool in_transaction() const { return seen.end > committed.end; }
};

struct ScanOptions {
  /// Stop at the first safe boundary from here on, though the span goes further.
  std::optional<Offset> until;
  /// Stop before the first stamp that is later than this, or before its transaction.
  std::optional<UnixTime> latest_stamp;
  Progress progress;
  MakeWatch make_watch;
};

/// Scans from `start.end`, which must be a safe boundary, and reads no further than `end`.
CommittedScan scan_committed(const File& file, const Tally& start, Offset end,
                             const ScanOptions& options = {});

}  // namespace aofkit
