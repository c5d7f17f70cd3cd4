#pragma once

// The annotations that aofd adds to an archive's incrs. docs/archive-format.md has their grammar.

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/resp_scanner.h>

namespace aofkit {

inline constexpr std::string_view kBatchOpener = "#AK:batch\r\n";

inline constexpr std::string_view kMarkOpener = "#AK:mark ";

/// Closes a batch. The source's position thus reaches the disk with the commands that lead to it.
struct Mark {
  Offset at;  ///< Its own offset, which sets it apart from one that was copied in.
  Crc64 crc;  ///< Of all of the file before it.
  std::optional<Instant> through;  ///< The archive holds all that the source wrote until then.
  std::string position;            ///< In the source's own terms. Empty if it cannot be resumed.
};

std::string encode_mark(const Mark& mark);
std::optional<Mark> parse_mark(const Record& record);

/// Says that the source wrote nothing more until then.
std::string encode_idle(Instant through);
std::optional<Instant> parse_idle(const Record& record);

struct MarkScan {
  std::optional<Mark>
      last;    ///< The last mark whose CRC holds, with `through` moved on by idle notes.
  Offset end;  ///< Of that mark and its idle notes.
  Crc64 crc;   ///< Of the file up to `end`.
  std::optional<UnixTime> last_stamp;     ///< Up to `end`.
  bool has_commands = false;              ///< Up to `end`.
  bool found_wrong_crc = false;           ///< The batch after `end` is not as it was written.
  std::optional<UnixTime> highest_stamp;  ///< Up to `end`.
};

/// `earlier` is a scan of less of the same file, to go on from.
MarkScan scan_marks(const File& file, Offset end, const Progress& progress = {},
                    MarkScan earlier = {});

/// Whether what follows the last good mark is damage, and not just an unfinished batch.
bool is_damaged_after(const MarkScan& marks, const File& file, Offset end);

/// Whether a server that was started on the archive itself has written after that mark.
bool has_foreign_writes_after(const MarkScan& marks, const File& file);

}  // namespace aofkit
