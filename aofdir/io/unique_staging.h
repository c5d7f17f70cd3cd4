#pragma once

#include <aofkit/aofdir/io/staged_file.h>

namespace aofkit {

/// For a file in a folder that no lock covers: a hidden name beside `target` that no other process
/// can have. It removes those that dead runs left for the same target.
StagedFile stage_beside(FileSystem& files, const Path& target, Ownership ownership);

}  // namespace aofkit
