#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/archive/drill/drill_room.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::uint8_t kAuxiliaryField = 250;
constexpr ByteCount kMemoryOfAnEmptyServer = 16 * kMiB;
// A restore, the scratch server's copy of it, its snapshot, and as much again for the archive to
// grow.
constexpr ByteCount kCopiesOnDisk = 4;

/// The memory that its server was using when it wrote this base.
std::optional<ByteCount> memory_named_by(const Part& base) {
  std::optional<ByteCount> used;
  try_quietly([&] {
    const auto file = base.open();
    RdbItems items{*file, base.end(), rdb_version_of(&base).value(), {}};
    for (auto item = items.next(false); !used && item && item->id == kAuxiliaryField;
         item = items.next(false)) {
      RdbBytes field = items.body_of(*item);
      if (field.string() == "used-mem") used = parse_number<ByteCount>(field.string());
    }
  });
  return used;
}

}  // namespace

ByteCount memory_for(const PartList& generation) {
  constexpr ByteCount kBeyondAnyMachine = ByteCount{1} << 60U;
  const Part& base = generation.front();
  const ByteCount of_base =
      std::min(memory_named_by(base).value_or(2 * base.size()), kBeyondAnyMachine);
  // Most of a long run of commands overwrites what was there.
  return kMemoryOfAnEmptyServer + of_base +
         std::min(total_size(generation) - base.size(), std::max(of_base, kGiB));
}

std::optional<std::string> lack_of_memory(ByteCount needed, const std::optional<MemoryRoom>& room) {
  if (!room) return "the kernel does not say how much memory is free";
  const ByteCount spare = room->available - std::min(room->available, room->total / 10);
  if (needed <= spare) return std::nullopt;
  return fmt::format("it needs about {} of memory, and {} can be spared", format_size(needed),
                     format_size(spare));
}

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
