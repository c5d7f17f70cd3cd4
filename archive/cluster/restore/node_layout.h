#pragma once

// The nodes that a restore makes: their addresses, their slots and their folders.

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/cluster/topology/log_entry.h>

namespace aofkit {

struct NodeChoice {
  /// The primaries in the order of their slots, and then the replicas. By default, the old ones.
  std::vector<NodeAddress> addresses;
  std::size_t replicas = 0;     ///< For each primary.
  bool needs_addresses = true;  ///< Not if no node is ever to start on the result.

  /// How many are given. Throws a usage Error if the replicas do not come out even.
  [[nodiscard]] std::size_t primaries() const;
};

struct RestoredNode {
  Path dir;
  std::string shard;  ///< Of the source. Empty if the keys were dealt anew.
  NodeAddress address;
  SlotRanges slots;
  std::optional<std::size_t> replica_of;  ///< Its primary's place among the nodes.
};

/// That many shards with equal shares of the slots.
std::vector<ShardRecord> even_shards(std::size_t count);

/// A primary for each shard, and then the replicas, each on another host than its primary where
/// that can be had.
std::vector<RestoredNode> lay_out_nodes(std::span<const ShardRecord> shards,
                                        const Path& destination, const NodeChoice& choice);

/// Publishes all their folders at once, each with its nodes.conf. `fill` makes those of the
/// primaries, under their own names in the folder that it is given.
void publish_nodes(FileSystem& files, const Path& destination, std::span<const RestoredNode> nodes,
                   Ownership ownership, const std::function<void(const Path&)>& fill);

}  // namespace aofkit
