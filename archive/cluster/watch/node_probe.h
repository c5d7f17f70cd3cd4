#pragma once

#include <future>
#include <set>

#include <aofkit/aofdir/io/worker.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/archive/cluster/topology/cluster_nodes.h>
#include <aofkit/archive/replica/replication_position.h>

namespace aofkit {

/// What one node said at a look.
struct NodeReport {
  UnixTime look;
  Duration asked_at{};  ///< An uptime.
  std::string problem;  ///< If this is set, nothing below is.
  ReplicationPosition position;
  std::string nodes;  ///< Its `CLUSTER NODES`, if that was wanted or may have changed.
  // These three since the report before.
  bool was_given_orders = false;
  SlotRanges importing;
  SlotRanges exporting;
};

/// Asks one node about itself in the background, so that one which hangs holds up no look.
class NodeProbe {
 public:
  enum class Role { shard, scout };

  NodeProbe(Endpoint node, Role role) : node_(std::move(node)), role_(role) {}

  [[nodiscard]] const Endpoint& node() const { return node_; }

  /// Does nothing while an earlier question is open.
  void ask(UnixTime look, Duration uptime, bool wants_nodes);
  /// The answer to that question, once.
  std::optional<NodeReport> collect(std::chrono::steady_clock::time_point deadline);
  [[nodiscard]] bool is_asking() const;

 private:
  void fill(NodeReport& report, bool wants_nodes);
  void list_migrations(NodeReport& report);
  Reply ask_for_migrations();

  enum class Migrations { unknown, none, as_redis, as_valkey };

  Endpoint node_;
  Role role_;
  std::optional<Client> client_;
  std::optional<std::string> orders_;  // The counts of the commands that change slots.
  Migrations migrations_ = Migrations::unknown;
  std::set<std::string> finished_migrations_;
  bool is_migrating_ = false;
  std::future<NodeReport> answer_;
  Worker<NodeReport> worker_;
};

}  // namespace aofkit
