#pragma once

#include <optional>

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// What a new process could use without pushing another out.
struct MemoryRoom {
  ByteCount available = 0;
  ByteCount total = 0;

  /// What is available, less a tenth of the total for others, but at least half of it.
  [[nodiscard]] ByteCount spare() const { return available - std::min(available / 2, total / 10); }
};

/// That of the machine or of a control group above this process, whichever has less available.
/// Nothing if the kernel does not say. `root` is where `proc` and `sys` are.
std::optional<MemoryRoom> memory_room(const Path& root = "/");

struct ProcessMemory {
  ByteCount resident = 0;  ///< Without what is a file's, which the kernel can take back.
  ByteCount mapped = 0;    ///< What counts against `RLIMIT_DATA`, whether it is used or not.
};

/// Nothing if the kernel does not say.
std::optional<ProcessMemory> memory_of_process(std::int64_t id);

/// What this process has resident, once it has given back what it no longer uses.
ByteCount own_memory();

}  // namespace aofkit
