#include <deque>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/cluster/restore/snapshot_joiner.h>
#include <aofkit/archive/past/databases.h>
#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/transfer/reshaping.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// Deals the chosen keys of one snapshot into a new one for each primary, in one pass.
class KeyDealer {
 public:
  KeyDealer(FileSystem& files, const PointData& data, const Reshaping& options, Restored& result)
      : files_(files),
        data_(data),
        options_(options),
        copy_(options.restore.copy),
        result_(result) {
    if (copy_.expiry != Expiry::keep) {
      deadlines_ = deadlines_for(copy_.expiry, data.time, copy_.clock->now());
    }
    if (is_cluster()) owners_.assign(kSlotCount, kNoOwner);
    for (const RestoredNode& node : result.nodes) {
      if (node.replica_of) break;
      for (const SlotRange range : node.slots) {
        std::fill(owners_.begin() + range.first, owners_.begin() + range.last + 1, primaries_);
      }
      ++primaries_;
    }
  }

  /// Returns how many keys of each database it has dealt, or would deal.
  KeysByDatabase run() && {
    if (copy_.dry_run) {
      counts_ = count_keys(data_.snapshot, options_.keys, copy_.progress);
      if (!counts_.empty()) require_database(counts_.rbegin()->first);
      require_a_key();
      return std::move(counts_);
    }
    const RdbVersion newest = newer_of(data_.own_version, version_of_snapshot());
    write_for_own_server(data_.own_version, newest, result_.whole.plan.warnings,
                         [this](RdbVersion version, Losses& losses) { publish(version, losses); });
    return std::move(counts_);
  }

 private:
  static constexpr std::uint16_t kNoOwner = 0xFFFF;

  [[nodiscard]] bool is_cluster() const { return !result_.nodes.empty(); }

  [[nodiscard]] RdbVersion version_of_snapshot() const {
    if (const auto version = rdb_version_of(&data_.snapshot)) return *version;
    throw Error(ErrorKind::damaged, "is no RDB that aofkit can open",
                {.file = data_.snapshot.path});
  }

  void require_a_key() const {
    if (!counts_.empty() || (options_.keys.names.is_all() && !options_.keys.db)) return;
    throw Error(ErrorKind::refused, "no key is chosen in " + data_.description,
                {.advice = "--match takes a glob, such as 'user:*'; analyze lists the prefixes"});
  }

  /// For the first chosen key of a database.
  void require_database(Db db) {
    const Db place = options_.into_db.value_or(db);
    if (is_cluster() && place != Db{0} &&
        !has(oldest_writer_of(data_.own_version), Feature::cluster_databases)) {
      throw_lacks_databases("a cluster has only database 0",
                            count_keys(data_.snapshot, options_.keys, copy_.progress));
    }
    if (options_.into_db && counts_.size() > 1 && !std::exchange(are_names_distinct_, true)) {
      require_one_database(data_.snapshot, options_.keys, copy_.progress);
    }
  }

  void publish(RdbVersion version, Losses& losses) {
    const Path& destination = result_.whole.dir;
    if (!is_cluster()) {
      SnapshotForm form = data_.form;
      form.adds_aof = form.layout == Layout::rdb_only && copy_.adds_aof;
      return write({destination}, form, version, losses);
    }
    const Ownership ownership = data_.form.ownership;
    publish_nodes(files_, destination, result_.nodes, ownership, [&](const Path& staged) {
      std::vector<Path> dirs;
      for (const RestoredNode& node : std::span{result_.nodes}.first(primaries_)) {
        dirs.push_back(staged / node.dir.filename());
      }
      write(dirs, {location_in(staged), Layout::multi_part, ownership}, version, losses);
    });
  }

  void write(const std::vector<Path>& dirs, const SnapshotForm& form, RdbVersion version,
             Losses& losses) {
    std::deque<StagedSnapshot> snapshots;
    std::vector<std::unique_ptr<SnapshotJoiner>> outs;
    // Together they stay in a core's cache, as far as their number allows.
    const std::size_t buffer_size = std::max(kMiB / dirs.size(), 8 * kKiB);
    for (const Path& dir : dirs) {
      StagedSnapshot& snapshot = snapshots.emplace_back(files_, dir, form);
      outs.push_back(std::make_unique<SnapshotJoiner>(
          version, deadlines_, [&snapshot](std::string_view bytes) { snapshot.append(bytes); },
          losses, buffer_size));
      if (data_.time) outs.back()->add_time(*data_.time);
    }
    deal(outs);
    require_a_key();
    losses.require_no_loss(oldest_writer_of(version));
    for (const auto& out : outs) out->finish();
    for (StagedSnapshot& snapshot : snapshots) {
      const RdbSummary rdb = snapshot.publish(copy_.progress);
      result_.whole.bytes += rdb.end.value();
      result_.whole.highest_db = std::max(result_.whole.highest_db, rdb.highest_db);
    }
  }

  [[nodiscard]] std::size_t owner_of(std::string_view name) const {
    if (owners_.empty()) return 0;
    const std::uint16_t slot = slot_of(name);
    if (owners_[slot] != kNoOwner) return owners_[slot];
    throw Error(ErrorKind::refused,
                fmt::format("no shard had slot {}, which the key {} is in", slot,
                            config_word(name.substr(0, 200))),
                {.advice = "give another number of --nodes, or --merge"});
  }

  void deal(const std::vector<std::unique_ptr<SnapshotJoiner>>& outs) {
    const auto file = data_.snapshot.open();
    RdbItems items{*file, data_.snapshot.end(), version_of_snapshot(), copy_.progress};
    StoredKey key{.items = &items};
    Db place = options_.into_db.value_or(key.db);
    std::uint64_t* count = nullptr;
    const auto is_chosen = [&](std::string_view name) {
      if (!options_.keys.matches(key.db, name)) return false;
      if (count == nullptr) {
        count = &counts_[key.db];
        require_database(key.db);
      }
      ++*count;
      return true;
    };
    counts_.clear();
    try {
      while (const auto item = items.next(true)) {
        if (item->is_run) {
          for_each_short_string(items.bytes_of(item->span),
                                [&](std::string_view name, std::string_view bytes) {
                                  if (is_chosen(name)) {
                                    outs[owner_of(name)]->add_short_string(place, bytes);
                                  }
                                });
        } else if (item->keys > 0) {
          key.item = *item;
          key.name = items.name_of(*item);
          if (is_chosen(key.name)) outs[owner_of(key.name)]->add(key, place);
        } else if (item->id == kSelect) {
          key.db = Db{static_cast<std::uint32_t>(items.body_of(*item).length())};
          place = options_.into_db.value_or(key.db);
          count = nullptr;
        } else {
          for (const auto& out : outs) out->add_surrounding(items, *item);
        }
      }
      items.finish();
    } catch (const RdbFault& fault) {
      throw Error(ErrorKind::damaged, fmt::format("the RDB cannot be read: {}", fault.what()),
                  {.file = data_.snapshot.path, .offset = items.summary().end});
    }
  }

  FileSystem& files_;
  const PointData& data_;
  const Reshaping& options_;
  const CopyOptions& copy_;
  Restored& result_;
  Deadlines deadlines_;
  std::vector<std::uint16_t> owners_;  // By slot. Empty for one server.
  std::uint16_t primaries_ = 0;
  KeysByDatabase counts_;
  bool are_names_distinct_ = false;
};

std::vector<std::string> steps_for(const PointData& data, const KeysByDatabase& counts,
                                   const Reshaping& options, const Restored& result) {
  std::vector<std::string> steps{fmt::format(
      "take {}{}: {}", options.keys.names.is_all() && !options.keys.db ? "" : "the chosen keys of ",
      data.description, counts.empty() ? "no keys" : describe_databases(counts))};
  if (options.into_db) steps.push_back(fmt::format("put them into database {}", *options.into_db));
  if (const Expiry expiry = options.restore.copy.expiry; expiry != Expiry::keep) {
    steps.emplace_back(expiry == Expiry::drop
                           ? "remove every expiry"
                           : "give each key and field the time that it had left");
  }
  if (const std::size_t replicas = options.restore.nodes.replicas; !result.nodes.empty()) {
    steps.push_back(fmt::format(
        "deal them by their slots: {}{}", counted(result.nodes.size() / (replicas + 1), "shard"),
        replicas == 0 ? "" : ", each with " + counted(replicas, "replica")));
  }
  steps.push_back(fmt::format("verify the copy, and publish it as {}", result.whole.dir));
  return steps;
}

/// None if they are not known.
std::vector<ShardRecord> shards_in(std::span<const LooseShard> loose) {
  std::vector<ShardRecord> shards;
  for (const LooseShard& shard : loose) {
    if (!shard.record.slots.empty()) shards.push_back(shard.record);
  }
  std::ranges::sort(shards, {}, [](const ShardRecord& shard) { return shard.slots.front().first; });
  return shards;
}

}  // namespace

Restored restore_reshaped(const HistoryReader& source, const Path& destination,
                          const RestoreTarget& target, const Reshaping& options) {
  const RestoreOptions& restoring = options.restore;
  const std::size_t primaries = restoring.nodes.primaries();
  FileSystem& files = source.local_files();
  const bool is_one_server = !source.is_cluster() && source.loose_shards().empty();
  Restored result{.whole = {.dir = require_vacant_outside(
                                files, destination,
                                is_one_server ? source.place().aof_dir : source.place().dir)}};
  std::optional<ClusterPoint> point;
  if (source.is_cluster()) point = find_cluster_point(source, target, restoring.copy);
  std::vector<ShardRecord> shards =
      point ? point->settlement.owners : shards_in(source.loose_shards());
  if (shards.empty()) shards = options.shards;
  const bool keeps_shards = primaries == 0 || primaries == shards.size();
  if (!options.changes_keys() && point && keeps_shards) {
    return restore_history(source, destination, std::move(*point), restoring);
  }
  if (!keeps_shards) shards = even_shards(primaries);
  if (restoring.merges) shards.clear();
  if (!options.changes_keys() && shards.empty()) {
    return restore_history(source, destination, target, restoring);
  }

  result.nodes = lay_out_nodes(shards, result.whole.dir, restoring.nodes);
  if (point) {
    result.stops = point->stops;
    result.newest = point->seconds.first;
    result.times = point->times;
  }
  const KeyFilter& names = options.keys.names;
  const PointData data = point ? data_at(source, std::move(*point), names, restoring.copy)
                               : data_at(source, target, names, restoring.copy);
  const bool is_at_time = std::holds_alternative<AtTime>(target);
  if (is_at_time || source.is_cluster()) result.second = data.time;
  if (!source.is_cluster()) {
    result.stops = is_at_time || std::holds_alternative<Newest>(target)
                       ? 0
                       : std::min<std::size_t>(data.chosen.size(), 1);
    result.newest = result.whole.last_time = data.time;
  }
  if (shards.empty()) result.names = own_names_of(data.form.names);
  if (shards.empty() && data.form.layout == Layout::rdb_only) {
    result.whole.snapshot = data.form.names.rdb_file.filename().string();
  }
  result.whole.chosen = data.chosen;
  result.whole.plan.warnings = data.warnings;
  const KeysByDatabase counts = KeyDealer{files, data, options, result}.run();
  result.whole.plan.steps = steps_for(data, counts, options, result);
  if (const Db highest = counts.empty() ? Db{0} : options.into_db.value_or(counts.rbegin()->first);
      !shards.empty() && highest != Db{0}) {
    result.whole.plan.warnings.push_back(fmt::format(
        "the keys stay in their databases, so only Valkey 9 or later starts on the result, with "
        "cluster-databases {}; for another server add --into-db 0",
        highest + 1));
  }
  return result;
}

std::optional<Restored> read_point(const HistoryReader& source, const RestoreTarget& target,
                                   Reshaping options, const ReadMember& work) {
  if (!source.is_cluster() && std::holds_alternative<Newest>(target) &&
      options.restore.copy.expiry == Expiry::keep && !options.changes_keys()) {
    source.read(kOnlyShard, work);
    return std::nullopt;
  }
  const PrivateFolder folder;
  options.restore.merges = true;
  options.restore.copy.dry_run = false;
  Restored copy = restore_reshaped(source, folder.path() / "point", target, options);
  Location location =
      locate(source.local_files(),
             copy.whole.snapshot ? copy.whole.dir / *copy.whole.snapshot : copy.whole.dir);
  location.server_settings = source.place().server_settings;
  work(source.local_files(), location);
  return copy;
}

}  // namespace aofkit
