#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/cluster/restore/moving_keys.h>
#include <aofkit/archive/cluster/restore/snapshot_joiner.h>
#include <aofkit/archive/past/databases.h>
#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/transfer/loose_shards.h>
#include <aofkit/archive/transfer/unpacking.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestSlotMap = 16 * kMiB;
constexpr std::size_t kMostKeysOutOfPlace = 1'000'000;

/// One that is named as a snapshot counts even if it is damaged, or its keys would go unmissed.
std::vector<std::string> snapshots_in(FileSystem& files, const Path& folder) {
  std::vector<std::string> names = files.list(folder);
  std::erase_if(names, [&](const std::string& name) {
    if (name.starts_with('.') || name.starts_with("temp-") || name.starts_with("aofkit-") ||
        contains(name, ".aof") || is_folder(files, folder / name)) {
      return true;
    }
    const std::string lower = lower_case(name);
    if (lower.ends_with(".rdb") || (contains(lower, ".rdb.") && is_named_as_packed(name))) {
      return false;
    }
    return !is_regular_file(files, folder / name) ||
           !parse_rdb_header(unpacked_head(folder / name));
  });
  return names;
}

/// As `redis-cli --cluster backup` writes it.
std::vector<ClusterNode> read_nodes_json(FileSystem& files, const Path& path) {
  const std::string text = decode_text(read_small_file(files, path, kLargestSlotMap)).text;
  std::vector<ClusterNode> nodes;
  const bool is_read =
      std::ranges::count(text, '[') < 100'000 && try_quietly([&] {
        for (const Json& listed : Json::parse(text)) {
          ClusterNode& node =
              nodes.emplace_back(ClusterNode{.id = listed.at("name").get<std::string>()});
          node.address =
              NodeAddress::parse(fmt::format("{}:{}", listed.at("host").get<std::string>(),
                                             listed.at("port").get<int>()))
                  .value_or(NodeAddress{});
          node.is_primary = listed.value("replicate", Json()).is_null();
          for (const Json& range : listed.value("slots", Json::array())) {
            node.slots.push_back(
                parse_slots(fmt::format("{}-{}", range.at(0).get<int>(), range.back().get<int>()))
                    .value()
                    .at(0));
          }
        }
      });
  if (is_read && !nodes.empty()) return nodes;
  throw Error(
      ErrorKind::damaged, "cannot be read as the slot map of redis-cli --cluster backup",
      {.file = path, .advice = "move it aside, to take the snapshots that are there without it"});
}

/// Nothing unless it is the `dir` of a cluster's node.
std::optional<std::vector<ClusterNode>> read_nodes_conf(FileSystem& files, const Path& dir) {
  for (const std::string& name : files.list(dir)) {
    if (!name.starts_with("nodes") || !name.ends_with(".conf")) continue;
    const std::string text = read_small_file(files, dir / name, kLargestSlotMap);
    try {
      std::vector<ClusterNode> nodes = parse_cluster_nodes(text.substr(0, text.find("\nvars ")));
      if (std::ranges::count(nodes, true, &ClusterNode::is_myself) == 1) return nodes;
    } catch (const Error&) {
      // It is named below.
    }
    throw Error(ErrorKind::damaged, "cannot be read, so it is not known which slots this node had",
                {.file = dir / name});
  }
  return std::nullopt;
}

LooseShard shard_at(const Path& path, const ClusterNode& node = {}) {
  return {{.name = printable(path.filename().string()),
           .primary = node.id,
           .address = node.address,
           .epoch = node.epoch,
           .slots = node.slots},
          {.dir = path}};
}

void note_missing_slots(FoundShards& found, SlotSet served) {
  for (const LooseShard& shard : found.shards) served &= ~slot_set_of(shard.record.slots);
  if (served.any()) {
    found.problems.push_back("a shard is missing: nothing here has the keys of slots " +
                             format_slots(ranges_of(served)).substr(0, 200));
  }
}

FoundShards shards_by_nodes_json(FileSystem& files, const Path& folder,
                                 const std::vector<std::string>& names) {
  const std::vector<ClusterNode> nodes = read_nodes_json(files, folder / "nodes.json");
  FoundShards found;
  for (const std::string& name : names) {
    const auto node = std::ranges::find_if(nodes, [&name](const ClusterNode& listed) {
      return listed.is_primary && contains(name, listed.id);
    });
    if (node == nodes.end()) {
      found.warnings.push_back(
          fmt::format("{} is of no primary that nodes.json lists, and is left out", folder / name));
    } else if (std::ranges::any_of(found.shards, [&node](const LooseShard& known) {
                 return known.record.primary == node->id;
               })) {
      found.problems.push_back(
          fmt::format("{} is a second snapshot of one node; keep the newer one", printable(name)));
    } else {
      found.shards.push_back(shard_at(folder / name, *node));
    }
  }
  if (found.shards.empty()) {
    throw Error(ErrorKind::damaged, "holds no snapshot of a node that its nodes.json lists",
                {.file = folder, .advice = "if the files were renamed, move nodes.json aside"});
  }
  SlotSet served;
  for (const ClusterNode& node : nodes) served |= slot_set_of(node.slots);
  note_missing_slots(found, served);
  return found;
}

FoundShards shards_by_nodes_conf(FileSystem& files, const Path& folder) {
  std::vector<LooseShard> primaries;
  SlotSet served;
  std::set<Path> nodes;
  for (const std::string& name : files.list(folder)) {
    if (name.starts_with('.') || name == "lost+found" || is_named_as_a_copy(name) ||
        !is_folder(files, folder / name)) {
      continue;
    }
    std::vector<std::string> inside;
    if (!try_quietly([&] { inside = files.list(folder / name); })) continue;
    const auto listed = read_nodes_conf(files, folder / name);
    for (const ClusterNode& node : listed.value_or(std::vector<ClusterNode>{})) {
      nodes.insert(folder / name);
      served |= slot_set_of(node.slots);
      if (node.is_myself && node.is_primary) primaries.push_back(shard_at(folder / name, node));
    }
  }
  const std::vector<Path> dirs =
      nodes.empty() ? std::vector<Path>{} : server_dirs_in(files, folder);
  if (!std::ranges::all_of(dirs, [&nodes](const Path& dir) { return nodes.contains(dir); })) {
    return {};
  }
  // A primary that was down when it was replaced still takes its slots for its own.
  std::ranges::stable_sort(primaries, std::greater{},
                           [](const LooseShard& shard) { return shard.record.epoch; });
  FoundShards found;
  SlotSet taken;
  for (LooseShard& shard : primaries) {
    const SlotSet claimed = slot_set_of(shard.record.slots);
    shard.record.slots = ranges_of(claimed & ~taken);
    taken |= claimed;
    if (claimed.any() && shard.record.slots.empty()) {
      found.warnings.push_back(fmt::format("{} is left out, since another node has taken its slots",
                                           shard.location.dir));
    } else if (claimed.any() || std::ranges::count(dirs, shard.location.dir) > 0) {
      found.shards.push_back(std::move(shard));
    }
  }
  std::ranges::sort(found.shards, {}, [](const LooseShard& shard) { return shard.record.name; });
  note_missing_slots(found, served);
  // One node's folder is that node, and no cluster with shards missing.
  return nodes.size() == 1 && !found.problems.empty() ? FoundShards{} : found;
}

class ShardJoiner {
 public:
  ShardJoiner(FileSystem& files, std::span<const LooseShard> shards, const CopyOptions& options)
      : files_(files), shards_(shards), progress_(options.progress) {
    for (const LooseShard& shard : shards) {
      data_.push_back(data_at(HistoryReader{files, shard.location}, Newest{}, {}, options));
      slots_.push_back(slot_set_of(shard.record.slots));
      has_slot_map_ = has_slot_map_ || slots_.back().any();
      for (const std::string& warning : data_.back().warnings) {
        warnings_.push_back(about_member(shard.record.name, warning));
      }
    }
  }

  std::vector<std::string> publish(const Path& destination) && {
    if (!has_slot_map_) require_distinct_keys();
    RdbVersion own{RdbDialect::redis, 9};
    RdbVersion newest = own;
    std::optional<TimeRange> times;
    for (const PointData& data : data_) {
      own = newer_of(own, data.own_version);
      newest = newer_of(newer_of(newest, own), rdb_version_of(&data.snapshot).value_or(own));
      if (!data.time) continue;
      const TimeRange known = times.value_or(TimeRange{*data.time, *data.time});
      times = {std::min(known.from, *data.time), std::max(known.to, *data.time)};
    }
    const SnapshotForm form{location_in(destination), Layout::multi_part,
                            data_.front().form.ownership};
    write_for_own_server(own, newest, warnings_, [&](RdbVersion version, Losses& losses) {
      const auto produce = [&](const Sink& sink) {
        SnapshotJoiner out{version, {}, sink, losses};
        if (times) out.add_time(times->to);
        write(out);
        losses.require_no_loss(oldest_writer_of(version));
      };
      publish_snapshot(files_, destination, form, produce, progress_);
    });
    if (shards_.size() > 1) {
      warnings_.push_back(fmt::format(
          "these {} were copied one after another{}, so they are not of one moment",
          counted(shards_.size(), "shard"), times ? ", from " + format_range(*times) : ""));
    }
    return std::move(warnings_);
  }

 private:
  void walk(const std::function<void(std::size_t shard, const StoredKey&)>& visit) const {
    for (std::size_t shard = 0; shard < data_.size(); ++shard) {
      for_each_key(
          data_[shard].snapshot, [&](const StoredKey& key) { visit(shard, key); }, progress_);
    }
  }

  [[nodiscard]] bool is_in_place(std::size_t shard, const StoredKey& key) const {
    return !has_slot_map_ || slots_[shard][slot_of(key.name)];
  }

  void require_distinct_keys() const {
    const auto shared = find_shared_name([this](const OnName& visit) {
      walk([&visit](std::size_t shard, const StoredKey& key) { visit(shard, key.db, key.name); });
    });
    if (!shared) return;
    throw Error(
        ErrorKind::refused,
        fmt::format("{} and {} both have the key {}, so they are not the shards of one dataset",
                    shards_[shared->first].record.name, shards_[shared->second].record.name,
                    config_word(shared->name.substr(0, 200))),
        {.advice = "name one of them; or take a replica's or an older snapshot out of the folder"});
  }

  /// The keys that lie in another shard's slot, and the first shard that has each.
  [[nodiscard]] std::map<KeyId, std::size_t> keys_out_of_place() const {
    std::map<KeyId, std::size_t> keys;
    if (!has_slot_map_) return keys;
    walk([&](std::size_t shard, const StoredKey& key) {
      if (!is_in_place(shard, key)) keys.emplace(KeyId{key.db, key.name}, shard);
      if (keys.size() <= kMostKeysOutOfPlace) return;
      throw Error(ErrorKind::refused,
                  fmt::format("more than {} keys lie in other shards than the slot map says",
                              kMostKeysOutOfPlace),
                  {.advice = "take the backup again while no slots move"});
    });
    return keys;
  }

  void write(SnapshotJoiner& out) {
    std::map<KeyId, std::size_t> moved = keys_out_of_place();
    const std::size_t out_of_place = moved.size();
    for (const PointData& data : data_) out.add_surroundings(data.snapshot, progress_);
    walk([&](std::size_t shard, const StoredKey& key) {
      if (!is_in_place(shard, key)) return;
      out.add(key);
      if (!moved.empty()) moved.erase({key.db, key.name});
    });
    if (!moved.empty()) {
      walk([&](std::size_t shard, const StoredKey& key) {
        const auto holder = is_in_place(shard, key) ? moved.end() : moved.find({key.db, key.name});
        if (holder != moved.end() && holder->second == shard) out.add(key);
      });
    }
    out.finish();
    if (out_of_place == 0) return;
    warnings_.push_back(fmt::format(
        "{} lay in another shard's slot, so slots were moving, and a key that moved between two "
        "copies may be missing; where two shards have a key, that of the slot's owner is kept",
        counted(out_of_place, "key")));
  }

  FileSystem& files_;
  std::span<const LooseShard> shards_;
  Progress progress_;
  std::vector<PointData> data_;
  std::vector<SlotSet> slots_;
  bool has_slot_map_ = false;
  std::vector<std::string> warnings_;
};

}  // namespace

FoundShards find_loose_shards(FileSystem& files, const Path& folder, Shards which) {
  const Location own = location_in(folder);
  if (files.info(own.aof_dir) || files.info(own.legacy_file()) ||
      !aof_names_in(files, folder).empty() || !aofs_under(files, folder, {}).empty()) {
    return {};
  }
  if (files.info(own.rdb_file)) {
    if (which != Shards::and_dirs || snapshots_in(files, folder).size() < 2) return {};
    throw Error(ErrorKind::usage,
                "has other snapshots beside dump.rdb, which may be shards or old copies",
                {.file = folder,
                 .advice = "name dump.rdb to take that alone, or rename it to take them all"});
  }
  if (is_regular_file(files, folder / "nodes.json")) {
    return shards_by_nodes_json(files, folder, snapshots_in(files, folder));
  }
  FoundShards found = shards_by_nodes_conf(files, folder);
  if (!found.shards.empty() || which == Shards::with_slot_map) return found;
  const std::vector<std::string> snapshots = snapshots_in(files, folder);
  for (const std::string& name : files.list(folder)) {
    if (std::ranges::count(snapshots, name) > 0) {
      found.shards.push_back(shard_at(folder / name));
    } else if (is_named_as_packed(name) || name.ends_with(".aof")) {
      found.warnings.push_back(
          fmt::format("{} is left out, since it is not a snapshot", folder / name));
    }
  }
  if (which == Shards::and_dirs) {
    for (const Path& dir : server_dirs_in(files, folder)) found.shards.push_back(shard_at(dir));
  }
  return found.shards.size() > 1 ? found : FoundShards{};
}

std::vector<std::string> join_shards(FileSystem& files, std::span<const LooseShard> shards,
                                     const Path& destination, const CopyOptions& options) {
  return ShardJoiner{files, shards, options}.publish(destination);
}

}  // namespace aofkit
