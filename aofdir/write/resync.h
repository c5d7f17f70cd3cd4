#pragma once

#include <aofkit/aofdir/location.h>

namespace aofkit {

/// Makes durable whatever an earlier run did to the names in the server's `dir` and its AOF
/// directory, since that run may have stopped before its last sync.
void resync_folders(FileSystem& files, const Location& location);

}  // namespace aofkit
