#pragma once

#include <aofkit/aofdir/startup/startup.h>

namespace aofkit {

/// The data in a server's `dir` that is not among `startup.loads`. Its own routine snapshot is
/// none.
std::vector<Surprise> ignored_files(FileSystem& files, const View& view, const Startup& startup);

}  // namespace aofkit
