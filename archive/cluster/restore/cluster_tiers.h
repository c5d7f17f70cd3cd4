#pragma once

#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/retention/retention_policy.h>

namespace aofkit {

/// The rules of each member of a history, by which all shards keep the same seconds.
class MemberRules {
 public:
  /// Reads a cluster's history. Throws if a shard that is there cannot be read, since its seconds
  /// would pass for lost ones.
  MemberRules(const HistoryReader& history, const Tiers& tiers, Instant now);

  [[nodiscard]] TierRules of(const std::string& member) const;

 private:
  Tiers tiers_;
  std::optional<ClusterNeeds> needs_;
  std::set<std::string> departed_;
  bool has_cold_ = false;
};

/// The last second at or before `time` that can be restored, for a cluster on all shards.
std::optional<UnixTime> last_restorable(const HistoryReader& history, UnixTime time, Instant now);

/// Those that tiers have kept of thinned history.
KeptSeconds kept_seconds_of(const HistoryReader& history);

}  // namespace aofkit
