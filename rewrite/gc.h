#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/core/plan.h>

namespace aofkit {

/// Removes the `count` oldest generations of history, and any that an interrupted run had begun to
/// remove. Each one's base goes last, so that no covered incr is ever left beside a lone newer
/// base.
void drop_history(OwnedDirectory& directory, std::size_t count);

struct GcOptions {
  /// How many of the oldest generations go. Without it all history goes, but none of an archive's.
  std::function<std::size_t(const View&)> generations_to_drop;
  bool dry_run = false;
  ClaimOptions claim;
  const Clock* clock = &wall_clock();
  Progress progress;
};

/// Removes history and dead temp files; under a running server only the temp files. It reads the
/// current parts through first, and throws before removing anything if they do not load.
Plan collect_garbage(FileSystem& files, const Location& location, const GcOptions& options = {});

}  // namespace aofkit
