#pragma once

#include <aofkit/archive/cluster/topology/cluster_log.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

/// When the streams caught up with each sample of one log. Seconds of a stream are those of its
/// stamps, which tell when a command arrived.
class Arrivals {
 public:
  explicit Arrivals(const ClusterLog& log);

  /// The newest sample whose writes are all stamped at or before `second`; 0 if there is none.
  [[nodiscard]] UnixTime received_by(UnixTime second) const;
  /// The second by whose end all the writes before `sample` had arrived, if they have.
  [[nodiscard]] std::optional<UnixTime> arrival_of(UnixTime sample) const;

 private:
  struct Run {
    TimeRange samples;
    bool is_on_time = false;
    UnixTime reached;  ///< By its last sample.
  };

  std::vector<Run> runs_;
};

using ShardTimesByName = std::map<std::string, ShardTimes>;

/// The seconds that can be restored for a whole cluster.
struct SharedWindow {
  TimeSet restorable;
  // The shard that has no earlier second, and no later one. Empty if the log is the limit.
  std::string start_limited_by;
  std::string end_limited_by;
  KeptSeconds kept;  ///< By tiers.
};

/// What the logs of one cluster say together. They must outlive it.
class ClusterTimes {
 public:
  /// There is a log for each share.
  explicit ClusterTimes(std::vector<const ClusterLog*> logs);

  [[nodiscard]] const std::vector<const ClusterLog*>& logs() const { return logs_; }
  [[nodiscard]] const TimeSet& sampled() const { return sampled_; }
  /// For each shard that the logs name, the seconds in which it may have held keys.
  [[nodiscard]] const std::map<std::string, TimeSet>& needed() const { return needed_; }
  /// Whether a cut in these seconds may fall between the two halves of a move that was seen.
  [[nodiscard]] bool sees_moves_in(TimeRange seconds) const {
    return without(moving_, {seconds}) != moving_;
  }

  /// Also where a shard did not answer.
  [[nodiscard]] bool may_move_at(UnixTime second) const { return holds(may_be_moving_, second); }

  /// As in `Arrivals`, for all the logs.
  [[nodiscard]] UnixTime received_by(UnixTime second) const;
  [[nodiscard]] std::optional<UnixTime> arrival_of(UnixTime sample) const;

  [[nodiscard]] TopologySample state_at(UnixTime sample) const;
  [[nodiscard]] SharedWindow window(const ShardTimesByName& shards) const;

 private:
  void take_in(const ClusterLog& log, std::vector<TimeRange>& moves,
               std::vector<TimeRange>& silences);
  [[nodiscard]] TimeSet until_arrived(std::vector<TimeRange> samples) const;
  [[nodiscard]] TimeSet unsettled(const ShardTimesByName& shards) const;

  std::vector<const ClusterLog*> logs_;
  std::vector<Arrivals> arrivals_;
  TimeSet sampled_;
  std::map<std::string, TimeSet> needed_;
  std::vector<TimeRange> never_arrived_;
  TimeSet moving_;
  TimeSet may_be_moving_;  // Also where a shard did not answer.
};

}  // namespace aofkit
