#pragma once

#include <aofkit/repair/check.h>

namespace aofkit {

/// What does not stop a start but will surprise: ignored data, stale temp files, permissions.
std::vector<Finding> warnings_about(FileSystem& files, const View& view);

}  // namespace aofkit
