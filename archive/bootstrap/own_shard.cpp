#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/connection.h>
#include <aofkit/archive/bootstrap/own_shard.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

std::string list_of(std::span<const ShardRecord> shards) {
  std::vector<std::string> lines;
  for (const ShardRecord& shard : shards.first(std::min<std::size_t>(shards.size(), 10))) {
    lines.push_back(fmt::format("{} is {} at {}:{}", lines.size() + 1, shard.name,
                                printable(shard.address.ip), shard.address.port));
  }
  return fmt::format("{}{}", fmt::join(lines, ", "), shards.size() > lines.size() ? ", ..." : "");
}

ShardRecord shard_by_nodes_conf(const Path& path, std::string text,
                                std::span<const ShardRecord> shards) {
  // Its last line is of no node.
  text.resize(std::min(text.rfind("\nvars "), text.size()));
  const ClusterNode own = parse_own_node(text);
  SlotRanges slots = own.slots;
  for (const ClusterNode& node : parse_cluster_nodes(text)) {
    if (node.id == own.replica_of) slots = node.slots;
  }
  const auto same = std::ranges::find(shards, slots, &ShardRecord::slots);
  if (same != shards.end()) return *same;
  throw Error(ErrorKind::refused,
              fmt::format("gives this node {}, and no shard in the store has just those",
                          slots.empty() ? "no slots" : "the slots " + format_slots(slots)),
              {.file = path,
               .advice = "if the cluster has these slots elsewhere, start this node by hand; "
                         "otherwise move this file away, and give --shard"});
}

ShardRecord shard_by_name(const std::string& named, std::span<const ShardRecord> shards) {
  for (std::size_t index = 0; index < shards.size(); ++index) {
    const ShardRecord& shard = shards[index];
    if (named == std::to_string(index + 1) || named == shard.name ||
        named == fmt::format("{}:{}", shard.address.ip, shard.address.port)) {
      return shard;
    }
  }
  throw Error(
      named.empty() ? ErrorKind::usage : ErrorKind::refused,
      named.empty() ? "the store is a cluster's, and no nodes.conf says which node this is"
                    : fmt::format("the store has no shard or primary {}", config_word(named)),
      {.advice = fmt::format("if this node was a primary, give --shard: {}", list_of(shards))});
}

/// After a failover the shard's primary is another node, whose id must not be taken.
void require_primary_gone(const ShardRecord& shard) {
  const Endpoint primary{.host = shard.address.ip, .port = shard.address.port};
  if (!try_quietly([&primary] { Connection{primary, std::chrono::seconds{2}}; })) return;
  throw Error(
      ErrorKind::refused,
      fmt::format("the primary of {} still answers at {}, so this node cannot be it", shard.name,
                  primary.label()),
      {.advice = "start this node by hand with no data, and make it a replica of that one"});
}

ClusterNode primary_of(const ShardRecord& shard) {
  return {
      .id = shard.primary, .address = shard.address, .epoch = shard.epoch, .slots = shard.slots};
}

}  // namespace

OwnShard choose_own_shard(FileSystem& files, const Path& nodes_conf, const std::string& named,
                          std::span<const ShardRecord> shards) {
  if (files.info(nodes_conf).value_or(FileInfo{}).size > 0) {
    return {shard_by_nodes_conf(nodes_conf, read_small_file(files, nodes_conf, 64 * kMiB), shards)};
  }
  const ShardRecord own = shard_by_name(named, shards);
  require_primary_gone(own);
  std::vector<ClusterNode> primaries;
  std::ranges::transform(shards, std::back_inserter(primaries), primary_of);
  return {own, aofkit::nodes_conf(primaries, primary_of(own))};
}

}  // namespace aofkit
