#pragma once

#include <aofkit/aofdir/io/memory.h>

namespace aofkit {

// Whether this machine can spare what a scratch server takes.

/// Whether work that has begun must be given up.
bool is_memory_running_out(const std::optional<MemoryRoom>& room);

/// Why the disk of `folder` cannot spare the copies of this many bytes, if so.
std::optional<std::string> lack_of_disk(FileSystem& files, const Path& folder, ByteCount size);

}  // namespace aofkit
