#pragma once

#include <aofkit/aofdir/marks.h>
#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/core/log.h>

namespace aofkit {

/// Throws a `refused` Error unless this is an archive, or may become one.
void require_no_other_aof(const View& view);

/// Makes an empty directory an archive, refuses any other AOF, and removes what an interrupted
/// change left.
void tidy_archive(OwnedDirectory& directory);

/// Cuts the last incr back to its last mark, so that appends can go on. The result describes that
/// incr; it has no mark if the source's position cannot be trusted.
MarkScan recover_archive(OwnedDirectory& directory, const Log& log);

}  // namespace aofkit
