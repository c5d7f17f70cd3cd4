#pragma once

#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// Where each shard is cut, and how the cuts are made to fit.
struct ClusterPoint {
  CutSeconds seconds;
  std::map<std::string, RestoreTarget> cuts;   ///< Of the shards that have a part in it.
  std::map<std::string, UnixTime> times;       ///< The second of each of those cuts.
  std::map<std::string, UnixTime> flushed_at;  ///< Of those that are cut before a flush.
  Settlement settlement;
  std::string description;
  std::vector<ChosenCommand> chosen;  ///< Their files are named with their shards.
  std::size_t stops = 0;              ///< How many of those it stops before. The rest are left out.
  std::map<std::string, std::vector<BeforePosition>> omitted;
  std::map<std::string, std::vector<CommandRange>> omitted_ranges;
  std::vector<std::string> warnings;

  /// Those of the whole cluster, with only the commands that this shard leaves out.
  [[nodiscard]] CopyOptions options_for(const std::string& shard, CopyOptions options) const;
};

/// For a position, `file` is `SHARD/FILE`. If aofd is still writing the archive, it waits a few
/// seconds for a time that is only just past. A target that cannot be had throws a `refused` Error
/// that says what can.
ClusterPoint find_cluster_point(const HistoryReader& source, const RestoreTarget& target,
                                const CopyOptions& options);

}  // namespace aofkit
