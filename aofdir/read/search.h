#pragma once

#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/replay.h>

namespace aofkit {

/// What a replay may leave out, so as to be faster.
struct Search {
  const CommandFilter* filter = nullptr;
  bool wants_transactions = false;  ///< Each `MULTI` and `EXEC` too.
  std::optional<Sharing> sharing;   ///< By default, as the size suggests.
};

/// As `replay`, but passes over most of the commands that the filter would not accept. It shares
/// the work between cores as a scan does, and hands over in order, on the caller's thread.
void search(const Part& part, const File& file, ReplayCursor& cursor, Offset end,
            const Search& wanted, const OnCommand& on_command, const Progress& progress = {});

}  // namespace aofkit
