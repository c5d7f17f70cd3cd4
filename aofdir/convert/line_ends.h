#pragma once

#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// What a transfer in text mode, git or an editor did to a file.
enum class LineEndChange {
  cr_removed,     ///< Each CRLF became LF.
  cr_added,       ///< Each LF became CRLF, also one that had its CR.
  cr_added_once,  ///< Each LF without a CR became CRLF, which changes only values.
};

/// The change that explains all of the part's damage, if the lengths in its commands, or an RDB's
/// checksum, allow just one original. `sound_end` is where its first damage starts.
std::optional<LineEndChange> proven_change(const Part& part, Offset sound_end,
                                           const Progress& progress = {});

/// Writes the original of such a part.
void undo_change(const Part& part, LineEndChange change, const Sink& sink,
                 const Progress& progress = {});

}  // namespace aofkit
