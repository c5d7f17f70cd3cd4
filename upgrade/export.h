#pragma once

#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/aofdir/server/server_version.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/plan.h>

namespace aofkit {

struct ExportOptions {
  /// `aof` is plain commands, with no RDB part and no annotations.
  PartFormat format = PartFormat::aof;
  /// The server that is to load the file. What it would lose is refused, by name.
  std::optional<ServerVersion> target;
  ScratchOptions scratch;
  bool dry_run = false;
  Progress progress;
  /// Go on without the commands that the scratch server rejects, with a warning.
  bool allow_rejected = false;
};

/// Writes the whole dataset as one new file, which appears only when it is whole and durable. The
/// source may be live, and is not changed. A scratch server, under TMPDIR, carries out any commands
/// that need that.
Plan export_file(FileSystem& files, const Location& source, const Path& file,
                 const ExportOptions& options = {});

}  // namespace aofkit
