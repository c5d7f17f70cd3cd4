#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/scratch_load.h>
#include <aofkit/archive/cluster/restore/cluster_restore.h>
#include <aofkit/archive/drill/rehearsal.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

Path restored_in(const PrivateFolder& folder) { return folder.path() / "restored"; }

void note_copy(const CopyResult& copy, Duration began, Rehearsal& rehearsal) {
  rehearsal.restore_time = wall_clock().uptime() - began;
  rehearsal.bytes = copy.bytes;
  rehearsal.commands = copy.commands;
  rehearsal.warnings = copy.plan.warnings;
  if (auto warning = warning_of_age(rehearsal.second, wall_clock().now())) {
    rehearsal.warnings.push_back(std::move(*warning));
  }
}

/// From lines such as "db0:keys=3,expires=1,avg_ttl=0".
void count_keys(Client& server, Rehearsal& rehearsal) {
  const std::string keyspace = server.require({"INFO", "keyspace"}).text;
  for (const std::string_view line : split(keyspace, '\n')) {
    for (const std::string_view field : split(trimmed(line.substr(line.find(':') + 1)), ',')) {
      const auto number =
          parse_number<std::uint64_t>(field.substr(field.find('=') + 1)).value_or(0);
      if (field.starts_with("keys=")) rehearsal.keys += number;
      if (field.starts_with("expires=")) rehearsal.expiring_keys += number;
    }
  }
}

}  // namespace

Rehearsal rehearse_restore(FileSystem& files, const Location& source, const PrivateFolder& folder,
                           const DrillOptions& options) {
  Rehearsal rehearsal{.second = newest_second_in(files, source, wall_clock().now())};
  const Duration began = wall_clock().uptime();
  {
    std::vector<std::string> repeated_by_restore;
    const View view = view_to_restore(files, source, false, repeated_by_restore);

    if (!view.parts.empty()) {
      rehearsal.base = view.parts.front().entry.file;
      rehearsal.base_maker = maker_of(view.parts);
    }
  }
  remove_tree(local_file_system(), restored_in(folder));
  note_copy(restore(files, source, restored_in(folder), Newest{}, {.progress = options.progress}),
            began, rehearsal);
  return rehearsal;
}

Rehearsal rehearse_restore(const ClusterSource& source, const PrivateFolder& folder,
                           const DrillOptions& options) {
  const Duration began = wall_clock().uptime();
  const ClusterCopy copy =
      restore_cluster(local_file_system(), source, restored_in(folder), Newest{},
                      {.copy = {.progress = options.progress, .scratch = options.scratch},
                       .needs_addresses = false});
  Rehearsal rehearsal{.second = copy.first_second, .shards = copy.nodes.size()};
  note_copy(copy.whole, began, rehearsal);
  return rehearsal;
}

void rehearse_load(const PrivateFolder& folder, const Directives& inherited,
                   const DrillOptions& options, Rehearsal& rehearsal) {
  const ScratchProgram program = identify_in(folder, options.scratch, options.progress);
  rehearsal.server = program.name();
  // A restore makes one entry for each server: an AOF directory, a single file, or a shard's dir.
  for (const std::string& entry : local_file_system().list(restored_in(folder))) {
    const Location location = locate(local_file_system(), restored_in(folder) / entry);
    const View view = View::pin(local_file_system(), location);
    view.require_complete();
    ScratchLoad load{
        folder,
        program,
        require_sound_slices(view.parts, location, TornEnd::refuse, options.progress),
        {.inherited = inherited, .given = options.scratch.settings, .progress = options.progress}};
    count_keys(load.client(), rehearsal);
    rehearsal.memory += static_cast<ByteCount>(load.client().info("memory").number("used_memory"));
    rehearsal.load_time = std::max(rehearsal.load_time, load.load_time());
    rehearsal.warnings.insert(rehearsal.warnings.end(), load.warnings().begin(),
                              load.warnings().end());
  }
}

}  // namespace aofkit
