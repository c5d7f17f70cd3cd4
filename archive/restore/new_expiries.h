#pragma once

#include <aofkit/archive/restore/restore_point.h>

namespace aofkit {

/// A restore under `Expiry::resume` or `drop`: one snapshot of the point, with its expiries
/// changed.
CopyResult restore_with_new_expiries(FileSystem& files, const View& view, RestorePoint point,
                                     const Path& destination, const CopyOptions& options);

}  // namespace aofkit
