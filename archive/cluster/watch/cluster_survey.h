#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/cluster/topology/cluster_log.h>
#include <aofkit/archive/cluster/watch/watched_shard.h>

namespace aofkit {

/// Throws if the server cannot be reached, and a usage Error if it is in no cluster.
void require_cluster_node(const Endpoint& server);

/// Samples a cluster: one node is asked for all the others, and each primary that
/// concerns this aofd about itself.
class ClusterSurvey {
 public:
  /// `known` is the last sample of an earlier run. The clock must outlive it.
  ClusterSurvey(Endpoint seed, Share share, const TopologySample& known, const Clock& clock);

  /// The shards of this share, with `arrived` still to be set. Nothing until a node has answered.
  std::optional<TopologySample> sample(UnixTime second);
  /// The newest sample whose writes have reached the archives of all those shards.
  UnixTime arrived();

  [[nodiscard]] const WatchedShard& shard(const std::string& name) const {
    return shards_.at(name);
  }
  /// Why a failover would go unnoticed; or empty.
  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  using Deadline = std::chrono::steady_clock::time_point;

  void scout(UnixTime second);
  bool take_view(const NodeReport& report);
  [[nodiscard]] std::vector<ClusterNode> view_in(std::string_view nodes,
                                                 const Endpoint& told_by) const;
  void follow_tracker();
  bool ask_shards(UnixTime second);

  Endpoint seed_;
  ClusterReach reach_{seed_};
  Share share_;
  const Clock& clock_;
  ShardTracker tracker_;
  std::vector<Endpoint> scout_candidates_;
  std::size_t scouts_tried_ = 0;
  std::unique_ptr<NodeProbe> scout_;
  std::optional<std::size_t> assigned_;
  Duration confirmed_at_ = clock_.uptime();
  std::string problem_ = "no node has answered yet";
  std::string doubt_;
  struct Stream {
    UnixTime needed_until;  // The last sample at which its shard may have held keys.
    UnixTime arrived;
  };
  std::map<std::string, Stream> streams_;
  std::map<std::string, WatchedShard> shards_;
  std::set<std::string> ours_;
  std::vector<std::unique_ptr<NodeProbe>> retired_;
};

}  // namespace aofkit
