#pragma once

#include <map>
#include <set>

#include <aofkit/archive/cluster/topology/log_entry.h>
#include <aofkit/archive/cluster/topology/members.h>

namespace aofkit {

/// A shard as the other nodes see it.
struct TrackedShard {
  ClusterNode primary;
  std::vector<ClusterNode> replicas;
  /// It has lately handed its slots to a replica, and is most likely about to become one.
  bool was_deposed = false;
  int views_of_grace = 0;  ///< For one that only another node than the scout has met so far.
};

/// Gives each shard a name that lasts through failovers, which a cluster before 7.2 does not.
class ShardTracker {
 public:
  /// `known` are the shards of an earlier run.
  ShardTracker(Share share, const std::map<std::string, ShardRecord>& known);

  /// Returns false, and changes nothing, for a view from before a failover that it knows of.
  bool update(const std::vector<ClusterNode>& view);
  /// Only adds the primaries that it lacks, and that have not taken over from another.
  void discover(const std::vector<ClusterNode>& view);

  [[nodiscard]] const std::map<std::string, TrackedShard>& shards() const { return shards_; }

 private:
  [[nodiscard]] std::set<std::string> primary_ids() const;
  void add(const ClusterNode& primary);

  Share share_;
  std::map<std::string, TrackedShard> shards_;
  std::set<std::string> deposed_;
};

}  // namespace aofkit
