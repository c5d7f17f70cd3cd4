#pragma once

#include <aofkit/aofdir/marks.h>
#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/core/log.h>

namespace aofkit {

/// Brings an archive, or an empty directory, to where appends can go on: removes what an
/// interrupted change left, and cuts the last incr back to its last mark. The result describes that
/// incr; it has no mark if the source's position cannot be trusted.
MarkScan recover_archive(OwnedDirectory& directory, const Log& log);

}  // namespace aofkit
