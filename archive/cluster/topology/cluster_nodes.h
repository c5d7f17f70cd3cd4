#pragma once

#include <span>

#include <aofkit/archive/cluster/topology/slots.h>

namespace aofkit {

// The text of `CLUSTER NODES`, which is also that of a nodes.conf.

struct NodeAddress {
  std::string ip;  ///< Empty while the node has met no other.
  std::uint16_t port = 0;
  std::uint16_t bus_port = 0;

  /// `IP:PORT@BUS`.
  [[nodiscard]] std::string text() const;
  /// The bus port may be left out, and is then the port plus 10000.
  static std::optional<NodeAddress> parse(std::string_view text);
  [[nodiscard]] bool has_numeric_ip() const;

  bool operator==(const NodeAddress&) const = default;
};

struct ClusterNode {
  std::string id;
  NodeAddress address;
  std::string hostname;
  bool is_myself = false;
  bool is_primary = false;
  bool has_failed = false;
  std::string replica_of;
  std::uint64_t epoch = 0;
  SlotRanges slots;
  SlotRanges open;  ///< Migrating or importing. A node knows this only of itself.
  std::vector<std::pair<std::uint16_t, std::string>>
      targets;  ///< Each migrating slot, and the id that it goes to.
};

/// Leaves out nodes that are still being met. Throws an Error at a line that it cannot read.
std::vector<ClusterNode> parse_cluster_nodes(std::string_view text);
/// Reads only the line of the node that gave the text.
ClusterNode parse_own_node(std::string_view text);

/// The file of one of these nodes.
std::string nodes_conf(std::span<const ClusterNode> nodes, const ClusterNode& myself);

}  // namespace aofkit
