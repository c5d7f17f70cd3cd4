#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/startup/known_settings.h>
#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/cluster/restore/key_sorter.h>
#include <aofkit/archive/history/restored_settings.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// A node judges such a command by the slots that it has now, and so may replay it to other data.
bool has_slot_commands(FileSystem& files, const Path& dir, const Progress& progress) {
  const CommandFilter filter{{"cluster", "trimslots", "sflush"}};
  const Search wanted{&filter};
  const View view = View::pin(files, location_in(dir));
  bool found = false;
  LoadOptions options{.progress = progress};
  options.on_rdb = [&found](const Part& /*part*/, const File& /*file*/, const RdbSummary& rdb) {
    found = found || rdb.imports_slots;
  };
  options.on_command = [&](const Command& command) { found = found || filter.accepts(command); };
  ReplayCursor cursor;
  replay_parts(view.parts, view.location, options, cursor, &wanted);
  return found;
}

class ClusterRestorer {
 public:
  ClusterRestorer(FileSystem& files, const HistoryReader& source, ClusterPoint& point,
                  const CopyOptions& options, Restored& result)
      : files_(files),
        source_(source),
        point_(point),
        options_(options),
        sorter_(source, point, options),
        result_(result) {}

  void merge() { count(sorter_.publish(files_, result_.whole.dir, point_.settlement.owners)); }

  void restore_each() {
    const std::vector<ShardRecord>& owners = point_.settlement.owners;
    publish_nodes(files_, result_.whole.dir, result_.nodes, ownership_of_data(),
                  [&](const Path& staged) {
                    for (std::size_t index = 0; index < owners.size(); ++index) {
                      restore_shard(owners[index], staged / result_.nodes[index].dir.filename());
                    }
                  });
  }

  void restore_shard(const ShardRecord& owner, const Path& dir) {
    if (options_.expiry == Expiry::keep && !sorter_.is_unsettled(owner.name)) {
      CopyResult copy;
      source_.read(owner.name, [&](FileSystem& files, const Location& location) {
        copy = restore(files, location, dir, point_.cuts.at(owner.name),
                       point_.options_for(owner.name, options_));
      });
      if (!has_slot_commands(files_, dir, options_.progress)) return count(owner.name, copy);
      remove_tree(files_, dir);
    }
    count(sorter_.publish(files_, dir, {&owner, 1}));
  }

 private:
  Ownership ownership_of_data() {
    Ownership ownership;
    source_.read(point_.settlement.owners.front().name, [&ownership](FileSystem& files,
                                                                     const Location& location) {
      ownership = View::pin(files, location).manifest_info.value_or(FileInfo{}).ownership;
    });
    ownership.mode |= 0600U;
    return ownership;
  }

  void count(const RdbSummary& rdb) {
    result_.whole.bytes += rdb.end.value();
    result_.whole.highest_db = std::max(result_.whole.highest_db, rdb.highest_db);
  }

  void count(const std::string& shard, const CopyResult& copy) {
    CopyResult& whole = result_.whole;
    whole.bytes += copy.bytes;
    whole.commands += copy.commands;
    whole.highest_db = std::max(whole.highest_db, copy.highest_db);
    whole.last_time = std::max(whole.last_time, copy.last_time);
    for (const std::string& warning : copy.plan.warnings) {
      point_.warnings.push_back(fmt::format("{}: {}", shard, warning));
    }
  }

  FileSystem& files_;
  const HistoryReader& source_;
  ClusterPoint& point_;
  const CopyOptions& options_;
  KeySorter sorter_;
  Restored& result_;
};

Plan plan_for(const ClusterPoint& point, const Restored& result) {
  const Settlement& settlement = point.settlement;
  Plan plan{
      {fmt::format("copy {}: {}", point.description, counted(settlement.owners.size(), "shard"))}};
  if (const std::size_t slots = (settlement.moving | settlement.migrating).count(); slots > 0) {
    plan.steps.push_back(fmt::format("settle {} that {} moving, with a scratch server",
                                     counted(slots, "slot"), slots == 1 ? "was" : "were"));
  }
  if (result.nodes.empty()) plan.steps.emplace_back("merge the shards into one snapshot");
  plan.steps.push_back(fmt::format("verify the copy, and publish it as {}", result.whole.dir));
  SlotSet owned;
  for (const ShardRecord& owner : settlement.owners) owned |= slot_set_of(owner.slots);
  if (!owned.all()) {
    plan.warnings.push_back("no shard served these slots then: " + format_slots(ranges_of(~owned)));
  }
  for (const std::string& warning : point.warnings) {
    if (std::ranges::count(plan.warnings, warning) == 0) plan.warnings.push_back(warning);
  }
  return plan;
}

}  // namespace

Restored restore_history(const HistoryReader& source, const Path& destination, ClusterPoint point,
                         const RestoreOptions& options) {
  FileSystem& files = source.local_files();
  const Path resolved = require_vacant_outside(files, destination, source.place().dir);
  Restored result{.whole = {.dir = resolved, .chosen = point.chosen, .source_has_history = true},
                  .stops = point.stops,
                  .second = point.seconds.last,
                  .newest = point.seconds.first,
                  .times = point.times};
  if (!options.merges) {
    result.nodes = lay_out_nodes(point.settlement.owners, resolved, options.nodes);
  }
  if (!options.copy.dry_run) {
    ClusterRestorer restorer{files, source, point, options.copy, result};
    options.merges ? restorer.merge() : restorer.restore_each();
  }
  result.whole.plan = plan_for(point, result);
  return result;
}

Restored restore_history(const HistoryReader& source, const Path& destination,
                         const RestoreTarget& target, const RestoreOptions& options) {
  if (source.is_cluster()) {
    require_vacant_outside(source.local_files(), destination, source.place().dir);
    return restore_history(source, destination, find_cluster_point(source, target, options.copy),
                           options);
  }
  Restored result;
  if (const auto* const at = std::get_if<AtTime>(&target)) result.second = at->time;
  source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
    CopyOptions copy = options.copy;
    copy.adds_aof = copy.adds_aof && known_settings(files, location).appendonly.value_or(true);
    result.names = own_names_of(location);
    result.newest = newest_second_in(files, location, copy.clock->now());
    result.whole = restore(files, location, destination, target, copy);
  });
  const bool stops = !result.second && !std::holds_alternative<Newest>(target);
  result.stops = std::min<std::size_t>(result.whole.chosen.size(), stops ? 1 : 0);
  return result;
}

Restored restore_one_shard(const HistoryReader& source, const Path& destination,
                           const ChooseShard& choose, const CopyOptions& options) {
  ClusterPoint point = find_cluster_point(source, Newest{}, options);
  const ShardRecord owner = choose(point.settlement.owners);
  Restored result{.whole = {.dir = destination}, .newest = point.times.at(owner.name)};
  if (!options.dry_run) {
    ClusterRestorer{source.local_files(), source, point, options, result}.restore_shard(
        owner, destination);
  }
  result.whole.plan.warnings = std::move(point.warnings);
  return result;
}

void restore_settings(const HistoryReader& source, const RestoreTarget& target, bool dry_run,
                      Restored& copy) {
  const auto restore_to = [&](const std::string& member, const Path& dir,
                              std::optional<UnixTime> second) {
    if (std::holds_alternative<Newest>(target)) second.reset();
    restore_settings(source, {member, second, location_in(dir, copy.names), dry_run},
                     copy.whole.plan);
  };
  if (!source.is_cluster() && copy.nodes.empty()) {
    restore_to(kOnlyShard, copy.whole.dir, copy.second ? copy.second : copy.whole.last_time);
  }
  for (const RestoredNode& node : copy.nodes) {
    const auto time = copy.times.find(node.shard);
    if (time != copy.times.end()) restore_to(node.shard, node.dir, time->second);
  }
}

}  // namespace aofkit
