#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// The owner and mode for a new file beside those of `view`.
Ownership neighbours_ownership(FileSystem& files, const View& view);

}  // namespace aofkit
