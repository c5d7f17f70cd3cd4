#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/archive/cluster/restore/key_sorter.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/restore/point_replay.h>

namespace aofkit {
namespace {

using OnFound = std::function<void(std::optional<UnixTime>)>;

PointData data_of_shards(const HistoryReader& source, const RestoreTarget& target,
                         const KeyFilter& keys, CopyOptions options, const OnFound& on_found) {
  options.expiry = Expiry::keep;
  ClusterPoint point = find_cluster_point(source, target, options);
  if (on_found) on_found(point.seconds.last);
  PointData data{
      .time = point.seconds.last, .description = point.description, .chosen = point.chosen};
  const Path merged = data.folder->path() / "merged";
  KeySorter{source, point, options, keys}.publish(local_file_system(), merged,
                                                  point.settlement.owners);
  data.snapshot = *View::pin(local_file_system(), location_in(merged)).base();
  data.warnings = std::move(point.warnings);
  return data;
}

/// All but the snapshot.
PointData heading_of(const View& view, const RestorePoint& point, const CopyOptions& options) {
  return {.time = time_of(view, point, *options.clock),
          .description = point.description,
          .chosen = point.chosen,
          .warnings = point.warnings};
}

void fill(PointData& data, const View& view, RestorePoint point, const KeyFilter& keys,
          const CopyOptions& options) {
  point.warnings = std::move(data.warnings);
  data.snapshot = snapshot_of(view, point, *data.folder, options, {.keys = keys});
  data.warnings = std::move(point.warnings);
}

/// Replays the commands between two places of a generation on top of `pair.before`.
void go_on(DataPair& pair, const View& view, const std::vector<PartList>& generations,
           CommandPlace from, CommandPlace to, const CopyOptions& options) {
  const PrivateFolder folder;
  CommandFile commands{folder.path() / "between.aof"};
  const auto names = std::make_shared<NameFilter>(4 * kMiB);
  EffectReader effects;
  bool is_wide = false;
  const auto add = [&](const Command& command, CommandPlace /*place*/) {
    using enum CommandEffect::Reach;
    const CommandEffect& effect = effects.read(command);
    is_wide = is_wide || effect.is_wide();
    effect.for_each_written([&names](const NamedKey& key) { names->add(hash_of_name(key.name)); });
    if (effect.reach != multi && effect.reach != exec &&
        (effect.facts == nullptr || effect.facts->name != "select")) {
      commands.add(command);
    }
  };
  replay_generation(view, generations, from.generation, from, to, add, options.progress);
  const PartRange range = commands.finish();
  KeyFilter touched;
  if (!is_wide) {
    touched =
        KeyFilter{[names](std::string_view name) { return names->may_hold(hash_of_name(name)); }};
  }
  pair.after.snapshot = pair.before.snapshot;
  if (range.commands > 0) {
    Materialized data = materialize(
        {range_of_snapshot(pair.before.snapshot, options.progress), range}, *pair.after.folder,
        {.scratch = options.scratch,
         .inherited = view.location.server_settings,
         .progress = options.progress,
         .keys = touched});
    pair.after.snapshot = std::move(*data.snapshot);
  }
  pair.touched = std::move(touched);
}

}  // namespace

PointData data_at(const HistoryReader& source, const RestoreTarget& target, const KeyFilter& keys,
                  const CopyOptions& options, const OnFound& on_found) {
  if (source.is_cluster()) return data_of_shards(source, target, keys, options, on_found);
  PointData data;
  source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
    std::vector<std::string> warnings;
    const View view =
        view_to_restore(files, location, !std::holds_alternative<Newest>(target), warnings);
    const RestorePoint point = find_restore_point(view, target, options);
    data = heading_of(view, point, options);
    data.warnings.insert(data.warnings.begin(), warnings.begin(), warnings.end());
    if (on_found) on_found(data.time);
    fill(data, view, point, keys, options);
  });
  return data;
}

DataPair data_at_both(const HistoryReader& source, UnixTime from, const RestoreTarget& to,
                      const KeyFilter& keys, const CopyOptions& options) {
  if (source.is_cluster()) {
    return {data_at(source, AtTime{from}, keys, options), data_at(source, to, keys, options)};
  }
  DataPair pair;
  source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
    std::vector<std::string> warnings;
    const View view = view_to_restore(files, location, true, warnings);
    const RestorePoint first = find_restore_point(view, AtTime{from}, options);
    const RestorePoint second = find_restore_point(view, to, options);
    pair = {heading_of(view, first, options), heading_of(view, second, options)};
    pair.before.warnings.insert(pair.before.warnings.begin(), warnings.begin(), warnings.end());
    fill(pair.before, view, first, keys, options);
    const std::vector<PartList> generations = generations_of(view);
    const CommandPlace begin = end_of(view, generations, first);
    const CommandPlace end = end_of(view, generations, second);
    // If that fails, a replay of the user's own files tells best what and where.
    if (keys.is_all() && begin.generation == end.generation && begin <= end &&
        !failure_of([&] { go_on(pair, view, generations, begin, end, options); })) {
      return;
    }
    pair.after.folder = std::make_shared<PrivateFolder>();
    fill(pair.after, view, second, keys, options);
  });
  return pair;
}

}  // namespace aofkit
