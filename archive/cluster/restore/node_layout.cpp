#include <algorithm>

#include <aofkit/archive/cluster/restore/node_layout.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// With new ids, so that no node of the old cluster takes one of these for a peer.
std::vector<ClusterNode> new_members(std::span<const RestoredNode> nodes) {
  constexpr std::size_t kNodeIdBytes = 20;
  std::vector<ClusterNode> members;
  members.reserve(nodes.size());
  for (const RestoredNode& node : nodes) {
    members.push_back({.id = hex_of(random_bytes(kNodeIdBytes)),
                       .address = node.address,
                       .replica_of = node.replica_of ? members[*node.replica_of].id : "",
                       .epoch = node.replica_of.value_or(members.size()) + 1,
                       .slots = node.slots});
  }
  return members;
}

void add_replicas(std::vector<RestoredNode>& nodes, const NodeChoice& choice) {
  const std::size_t primaries = nodes.size();
  std::vector<NodeAddress> places{choice.addresses.begin() + static_cast<std::ptrdiff_t>(primaries),
                                  choice.addresses.end()};
  const auto is_beside_primary = [&](const NodeAddress& place, std::size_t replica) {
    return place.ip == nodes[replica % primaries].address.ip;
  };
  for (std::size_t one = 0; one < places.size(); ++one) {
    for (std::size_t other = 0; other < places.size() && is_beside_primary(places[one], one);
         ++other) {
      if (!is_beside_primary(places[other], one) && !is_beside_primary(places[one], other)) {
        std::swap(places[one], places[other]);
      }
    }
  }
  for (std::size_t replica = 0; replica < places.size(); ++replica) {
    const RestoredNode& primary = nodes[replica % primaries];
    nodes.push_back({fmt::format("{}-replica-{}", primary.dir.string(), replica / primaries + 1),
                     primary.shard,
                     places[replica],
                     {},
                     replica % primaries});
  }
}

}  // namespace

std::size_t NodeChoice::primaries() const {
  const std::size_t count = addresses.size() / (replicas + 1);
  if (count * (replicas + 1) == addresses.size() && (count > 0 || replicas == 0) &&
      count <= kSlotCount) {
    return count;
  }
  throw Error(ErrorKind::usage,
              fmt::format("--nodes has {}, and each of up to {} shards takes {}",
                          counted(addresses.size(), "node"), kSlotCount, replicas + 1),
              {.advice = "list the primaries, and then the replicas"});
}

std::vector<ShardRecord> even_shards(std::size_t count) {
  std::vector<ShardRecord> shards(count);
  for (std::size_t index = 0; index < count; ++index) {
    shards[index].slots = {{static_cast<std::uint16_t>(index * kSlotCount / count),
                            static_cast<std::uint16_t>((index + 1) * kSlotCount / count - 1)}};
  }
  return shards;
}

std::vector<RestoredNode> lay_out_nodes(std::span<const ShardRecord> shards,
                                        const Path& destination, const NodeChoice& choice) {
  const std::vector<NodeAddress>& given = choice.addresses;
  std::vector<RestoredNode> nodes;
  for (const ShardRecord& shard : shards) {
    // Padded, so that a listing has them in the order of their slots.
    const std::string name =
        fmt::format("shard-{:0{}}", nodes.size() + 1, std::to_string(shards.size()).size());
    nodes.push_back({destination / name, shard.name,
                     given.empty() ? shard.address : given.at(nodes.size()), shard.slots});
    if (choice.needs_addresses && !nodes.back().address.has_numeric_ip()) {
      throw Error(
          ErrorKind::usage, fmt::format("the IP address of {} is not known", printable(shard.name)),
          {.advice = "give the addresses with --nodes, or make one server's dir with --merge"});
    }
  }
  if (choice.replicas > 0) add_replicas(nodes, choice);
  return nodes;
}

void publish_nodes(FileSystem& files, const Path& destination, std::span<const RestoredNode> nodes,
                   Ownership ownership, const std::function<void(const Path&)>& fill) {
  StagedDirectory staged{files, destination, ownership.for_folder()};
  fill(staged.path());
  const std::vector<ClusterNode> members = new_members(nodes);
  std::vector<std::string> names;
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    const Path dir = staged.path() / names.emplace_back(nodes[index].dir.filename().string());
    if (nodes[index].replica_of) files.create_folder(dir, ownership.for_folder());
    const auto conf = files.create(dir / "nodes.conf", ownership);
    conf->write_at(Offset{0}, nodes_conf(members, members[index]));
    conf->sync();
    files.sync_folder(dir);
  }
  staged.publish(names);
}

}  // namespace aofkit
