#pragma once

#include <aofkit/archive/restore/restore_point.h>

namespace aofkit {

/// Copies the point's parts as they are, verifies the copy, and publishes it as the `dir`
/// `destination`, which must be vacant.
CopyResult copy_point(FileSystem& files, const View& view, RestorePoint point,
                      const Path& destination, const CopyOptions& options);

}  // namespace aofkit
