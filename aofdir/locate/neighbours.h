#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// The owner and mode for a file that is made from one of this ownership. What root has copied into
/// another user's `dir` is meant for that user's server.
Ownership for_the_server(FileSystem& files, const Location& location, Ownership ownership);

/// The owner and mode for a new file beside those of `view`.
Ownership neighbours_ownership(FileSystem& files, const View& view);

}  // namespace aofkit
