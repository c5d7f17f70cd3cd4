#pragma once

#include <aofkit/aofdir/startup/startup.h>

namespace aofkit {

/// The owners, mounts and names that stop a start, or make the server fail after it.
std::vector<Surprise> obstacles_around(FileSystem& files, const View& view, const Startup& startup);

}  // namespace aofkit
