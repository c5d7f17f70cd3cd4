#pragma once

#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/core/log.h>

namespace aofkit {

/// Throws a `refused` Error unless this is an archive, or may become one.
void require_no_other_aof(const View& view);

/// Throws a `refused` Error unless it is one already.
void require_an_archive(const View& view);

/// Refuses any other AOF, removes what an interrupted change left, and cuts the last incr back to
/// its last mark, so that appends can go on. The result describes that incr; it has no mark if the
/// source's position cannot be trusted. A generation that lacks a file, or whose last incr cannot
/// be appended to, is given up.
MarkScan recover_archive(OwnedDirectory& directory, const Log& log);

}  // namespace aofkit
