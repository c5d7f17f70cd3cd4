#include <aofkit/archive/drill/drill_room.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

// A restore, the scratch server's copy of it, its snapshot, and as much again for the archive to
// grow.
constexpr ByteCount kCopiesOnDisk = 4;

}  // namespace

bool is_memory_running_out(const std::optional<MemoryRoom>& room) {
  return room && room->available < room->total / 20;
}

std::optional<std::string> lack_of_disk(FileSystem& files, const Path& folder, ByteCount size) {
  const ByteCount needed = kCopiesOnDisk * size + kMiB;
  const ByteCount free = files.free_space(folder);
  if (needed <= free) return std::nullopt;
  return fmt::format("it needs {} on the archive's disk, and {} is free", format_size(needed),
                     format_size(free));
}

}  // namespace aofkit
