#pragma once

#include <aofkit/aofdir/io/memory.h>
#include <aofkit/aofdir/locate/generations.h>

namespace aofkit {

// Whether this machine can spare what a scratch server takes.

/// What a server needs to load this generation: by its base's own figure, where it has one.
ByteCount memory_for(const PartList& generation);

/// Why that cannot be spared, if so. A tenth of the memory is left for others.
std::optional<std::string> lack_of_memory(ByteCount needed, const std::optional<MemoryRoom>& room);

/// Whether work that has begun must be given up.
bool is_memory_running_out(const std::optional<MemoryRoom>& room);

/// Why the disk of `folder` cannot spare the copies of this many bytes, if so.
std::optional<std::string> lack_of_disk(FileSystem& files, const Path& folder, ByteCount size);

}  // namespace aofkit
