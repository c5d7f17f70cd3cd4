#include <fstream>

#include <malloc.h>

#include <aofkit/aofdir/io/memory.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// The number after `label` on its line; with no label, the file's first word.
std::optional<ByteCount> kernel_figure(const Path& file, std::string_view label = {}) {
  std::ifstream text{file.string()};
  for (std::string line; std::getline(text, line);) {
    if (!line.starts_with(label)) continue;
    return parse_number<ByteCount>(
        split(trimmed(std::string_view{line}.substr(label.size())), ' ').front());
  }
  return std::nullopt;
}

/// What the two versions of control groups call their files.
struct GroupFiles {
  const char* mount;
  const char* limit;
  const char* usage;
  const char* cache_prefix;
};
constexpr GroupFiles kUnifiedGroups{"sys/fs/cgroup", "memory.max", "memory.current", ""};
constexpr GroupFiles kOlderGroups{"sys/fs/cgroup/memory", "memory.limit_in_bytes",
                                  "memory.usage_in_bytes", "total_"};

void narrow_to_group(MemoryRoom& room, const Path& group, const GroupFiles& names) {
  const auto limit = kernel_figure(group / names.limit);
  if (!limit) return;
  ByteCount used = kernel_figure(group / names.usage).value_or(0);
  // The kernel gives up the page cache before it kills.
  for (const std::string cache : {"inactive_file ", "active_file "}) {
    used -= std::min(used,
                     kernel_figure(group / "memory.stat", names.cache_prefix + cache).value_or(0));
  }
  const ByteCount available = *limit - std::min(*limit, used);
  if (available < room.available) room = {available, std::min(*limit, room.total)};
}

}  // namespace

std::optional<MemoryRoom> memory_room(const Path& root) {
  const auto available = kernel_figure(root / "proc/meminfo", "MemAvailable:");
  const auto total = kernel_figure(root / "proc/meminfo", "MemTotal:");
  if (!available || !total) return std::nullopt;
  MemoryRoom room{*available * kKiB, *total * kKiB};
  std::ifstream groups{(root / "proc/self/cgroup").string()};
  for (std::string line; std::getline(groups, line);) {
    const auto fields = split(line, ':');
    if (fields.size() != 3 || !(fields[1].empty() || contains(fields[1], "memory"))) continue;
    const GroupFiles& names = fields[1].empty() ? kUnifiedGroups : kOlderGroups;
    // A container may see only the lower end of this path, at the mount itself.
    Path group = root / names.mount;
    for (const std::string_view step : split(fields[2], '/')) {
      narrow_to_group(room, group /= std::string{step}, names);
    }
  }
  return room;
}

std::optional<ProcessMemory> memory_of_process(std::int64_t id) {
  const Path status = Path{"/proc"} / std::to_string(id) / "status";
  const auto resident = kernel_figure(status, "RssAnon:");
  const auto mapped = kernel_figure(status, "VmData:");
  if (!resident || !mapped) return std::nullopt;
  return ProcessMemory{*resident * kKiB, *mapped * kKiB};
}

ByteCount own_memory() {
  ::malloc_trim(0);
  return kernel_figure("/proc/self/status", "RssAnon:").value_or(0) * kKiB;
}

}  // namespace aofkit
