#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

Placement local_placement(const Path& path);

}  // namespace aofkit
