#pragma once

#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// For each shard that has a share in an event, its command. Each of them has a time.
using EventShares = std::map<std::string, ChosenCommand>;

/// The last such command in the cluster, and its like on other shards: a flush within seconds of
/// it, and any other command in the same second. Throws a `refused` Error if there is none.
/// With `point`, it is the last that a restore to there would hold.
EventShares find_last_event(const HistoryReader& source, const ClusterHistory& history,
                            const BeforeLast& wanted, const Progress& progress,
                            std::vector<std::string>& warnings,
                            const ClusterPoint* point = nullptr);

/// `file` is `SHARD/FILE`.
EventShares event_at(const HistoryReader& source, const BeforePosition& position,
                     const Progress& progress);

}  // namespace aofkit
