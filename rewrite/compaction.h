#pragma once

#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/core/plan.h>
#include <aofkit/rewrite/rewrite.h>

namespace aofkit {

struct CompactionOptions {
  std::optional<PartFormat>
      format;  ///< By default as the redis.conf says, or as the current base is.
  /// Accept a base that the server which wrote the current one may be unable to read.
  bool allow_newer_rdb = false;
  ScratchOptions scratch;
  Progress progress;
};

/// Has a scratch server turn `sealed`, the base and the incrs before a rewrite's start, into a
/// verified new base. It keeps to the scratch options' memory, and needs disk for the snapshot and
/// a copy of the commands. It changes nothing in `directory`, so another thread may go on
/// appending. A command that the server rejects is a `damaged` Error.
NewBase compact(const OwnedDirectory& directory, const std::vector<Part>& sealed,
                const CompactionOptions& options = {});

struct RewriteOptions {
  CompactionOptions compaction;
  std::optional<Path> base_file;  ///< A snapshot of the whole dataset, to commit instead.
  History history = History::remove;
  bool dry_run = false;
  /// Go on without the commands that the scratch server rejects. The old parts are then saved as by
  /// a repair, and the directory must be opened anew. Not for an archive.
  bool allow_rejected = false;
};

/// Rewrites a stopped directory. Nothing is changed until the new base is verified. An archive is
/// refused: that takes `rewrite_archive`.
Plan rewrite_stopped(OwnedDirectory& directory, const RewriteOptions& options = {});

}  // namespace aofkit
