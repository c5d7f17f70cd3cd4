#pragma once

// The commands that a scratch server did not carry out. It goes on without them, and only its log
// and its counters tell.

#include <set>

#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/aofdir/scratch/scratch_server.h>

namespace aofkit {

struct Rejections {
  std::uint64_t count = 0;
  /// Which commands, how many of each, and what server would take them.
  std::string description;
  Since takers;  ///< The servers that know all of them, if the table of commands explains any.

  bool is_unfit = false;  ///< The server does not know some of them at all.

  [[noreturn]] void raise() const;
};

/// `server` has loaded `ranges`, less the commands that `patches` leave out; it is null if it
/// stopped at one of those. Nothing if no command was rejected.
std::optional<Rejections> rejections_of(ScratchServer* server, const ScratchProgram& program,
                                        const std::vector<PartRange>& ranges,
                                        const CopyPatches& patches, const Progress& progress);

}  // namespace aofkit
