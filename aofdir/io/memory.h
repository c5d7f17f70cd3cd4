#pragma once

#include <optional>

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// What a new process could use without pushing another out.
struct MemoryRoom {
  ByteCount available = 0;
  ByteCount total = 0;
};

/// That of the machine or of a control group above this process, whichever has less available.
/// Nothing if the kernel does not say. `root` is where `proc` and `sys` are.
std::optional<MemoryRoom> memory_room(const Path& root = "/");

}  // namespace aofkit
