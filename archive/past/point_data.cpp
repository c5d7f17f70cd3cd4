#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/archive/cluster/restore/key_sorter.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using OnFound = std::function<void(std::optional<UnixTime>)>;

/// All but the snapshot.
PointData heading_of(const View& view, const RestorePoint& point, const CopyOptions& options) {
  return {.time = time_of(view, point, *options.clock),
          .description = point.description,
          .chosen = point.chosen,
          .warnings = point.warnings,
          .form = form_of(view, point),
          .own_version = own_version_of(view, point)};
}

void fill(PointData& data, const View& view, RestorePoint point, const SnapshotUse& use,
          const CopyOptions& options) {
  point.warnings = std::move(data.warnings);
  data.snapshot = snapshot_of(view, point, *data.folder, options, use);
  data.warnings = std::move(point.warnings);
}

/// Whether a key of the command may get an expiry from it, or from another of its keys.
bool may_give_expiry(const Command& command, const CommandEffect& effect) {
  const std::string_view name = effect.facts->name;
  return (name == "set" ? command.word_count > 3
                        : contains(name, "ex") || name.starts_with("restore")) ||
         (effect.keys.size() > 1 && !effect.facts->treats_keys_apart);
}

/// Adds the keys of a base that may run out. Returns false if they cannot be told.
bool add_expiring_keys(const Part& base, const DataPair& pair, NameFilter& names,
                       const Progress& progress) {
  if (base.format != PartFormat::rdb) return !base.is_snapshot();
  const Deadlines before = pair.before.horizons().of_keys;
  const Deadlines after = pair.after.horizons().of_keys;
  const auto file = base.open();
  const auto version = rdb_version_of(&base);
  if (!version) return false;
  RdbItems items{*file, base.end(), *version, progress};
  try {
    while (const auto item = items.next(true)) {
      if (item->keys == 0 || item->is_run) continue;
      if (before.has_run_out(item->expiry) != after.has_run_out(item->expiry) ||
          StoredValue{item->id, *version}.can_expire_fields()) {
        names.add(hash_of_name(items.name_of(*item)));
      }
    }
  } catch (const RdbFault&) {
    return false;
  }
  return true;
}

/// For two places in one generation. Only the keys that the commands between them use, and those
/// that may run out, are replayed up to the first. The second goes on from there.
void replay_in_turn(DataPair& pair, const View& view, const RestorePoint& first, CommandPlace from,
                    CommandPlace to, const CopyOptions& options) {
  using enum CommandEffect::Reach;
  const std::vector<PartList> generations = generations_of(view);
  const PartList& parts = generations[from.generation];
  const PrivateFolder folder;
  CommandFile commands{folder.path() / "between.aof"};
  const ByteCount size =
      total_size(parts) - (parts.front().is_snapshot() ? parts.front().size() : 0);
  // A larger one would not stay in a core's cache.
  const auto names = std::make_shared<NameFilter>(std::clamp(size / 256, 256 * kKiB, 8 * kMiB));
  bool may_be_any = !add_expiring_keys(parts.front(), pair, *names, options.progress);
  EffectReader effects;
  const auto see = [&](const Command& command, CommandPlace place) {
    const CommandEffect& effect = effects.read(command);
    const bool is_between = place >= from;
    may_be_any = may_be_any || (is_between ? effect.is_wide()
                                           : effect.reach == unknown || effect.reach == hidden);
    if (!may_be_any && effect.reach == its_keys &&
        (is_between || may_give_expiry(command, effect))) {
      for (const NamedKey& key : effect.keys) names->add(hash_of_name(key.name));
    }
    if (is_between && effect.reach != multi && effect.reach != exec &&
        (effect.facts == nullptr || effect.facts->name != "select")) {
      commands.add(command);
    }
  };
  replay_generation(view, generations, from.generation, {}, to, see, options.progress);
  const PartRange range = commands.finish();
  SnapshotUse use{.are_many = range.commands > 10'000};
  if (!may_be_any) {
    use.keys =
        KeyFilter{[names](std::string_view name) { return names->may_hold(hash_of_name(name)); }};
  }
  fill(pair.before, view, first, use, options);
  pair.after.snapshot = pair.before.snapshot;
  pair.keys = use.keys;
  if (range.commands == 0) return;
  pair.after.snapshot =
      materialize({range_of_snapshot(pair.before.snapshot, options.progress), range},
                  *pair.after.folder,
                  {.scratch = options.scratch,
                   .inherited = view.location.server_settings,
                   .progress = options.progress,
                   .keys = use.keys,
                   .are_many = use.are_many})
          .snapshot.value();
}

}  // namespace

PointData data_at(const HistoryReader& source, ClusterPoint point, const KeyFilter& keys,
                  CopyOptions options) {
  options.expiry = Expiry::keep;
  PointData data{
      .time = point.seconds.last, .description = point.description, .chosen = point.chosen};
  const Path merged = data.folder->path() / "merged";
  data.own_version = KeySorter{source, point, options, keys}
                         .publish(local_file_system(), merged, point.settlement.owners)
                         .version.value();
  data.snapshot = *View::pin(local_file_system(), location_in(merged)).base();
  data.form = {location_in(merged), Layout::multi_part, data.snapshot.info->ownership};
  data.warnings = std::move(point.warnings);
  return data;
}

PointData data_at(const HistoryReader& source, const RestoreTarget& target, const KeyFilter& keys,
                  const CopyOptions& options, const OnFound& on_found) {
  if (source.is_cluster()) {
    ClusterPoint point = find_cluster_point(source, target, options);
    if (on_found) on_found(point.seconds.last);
    return data_at(source, std::move(point), keys, options);
  }
  PointData data;
  source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
    std::vector<std::string> warnings;
    const View view =
        view_to_restore(files, location, !std::holds_alternative<Newest>(target), warnings);
    const RestorePoint point = find_restore_point(view, target, options);
    data = heading_of(view, point, options);
    data.warnings.insert(data.warnings.begin(), warnings.begin(), warnings.end());
    if (on_found) on_found(data.time);
    fill(data, view, point, {.keys = keys}, options);
  });
  return data;
}

Duration expiry_slack_of(const HistoryReader& source) {
  return source.is_cluster() && members_of(source).has_moves ? kCountdownSlack : Duration{};
}

DataPair data_at_both(const HistoryReader& source, UnixTime from, const RestoreTarget& to,
                      const KeyFilter& keys, const CopyOptions& options) {
  if (source.is_cluster()) {
    return {data_at(source, AtTime{from}, keys, options), data_at(source, to, keys, options), keys};
  }
  DataPair pair;
  source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
    std::vector<std::string> warnings;
    const View view = view_to_restore(files, location, true, warnings);
    const RestorePoint first = find_restore_point(view, AtTime{from}, options);
    const RestorePoint second = find_restore_point(view, to, options);
    const auto start_over = [&] {
      pair = {heading_of(view, first, options), heading_of(view, second, options), keys};
      pair.before.warnings.insert(pair.before.warnings.begin(), warnings.begin(), warnings.end());
    };
    start_over();
    const CommandPlace begin = end_of(view, generations_of(view), first);
    const CommandPlace end = end_of(view, generations_of(view), second);
    if (keys.is_all() && begin.generation == end.generation && begin <= end) {
      if (!failure_of([&] { replay_in_turn(pair, view, first, begin, end, options); })) return;
      // A replay of the user's own files tells best what has failed, and where.
      start_over();
    }
    fill(pair.before, view, first, {.keys = keys}, options);
    fill(pair.after, view, second, {.keys = keys}, options);
  });
  return pair;
}

}  // namespace aofkit
