#pragma once

#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/cluster/restore/node_layout.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

struct RestoreOptions {
  /// A redis.conf with AOF switched off overrules its `adds_aof`.
  CopyOptions copy;
  // These two for a cluster.
  NodeChoice nodes;     ///< With as many primaries as it had, or none.
  bool merges = false;  ///< Into one `dir`, for a server that is in no cluster.
};

struct Restored {
  CopyResult whole;
  std::size_t stops = 0;  ///< How many of its `chosen` it stops before. The rest are left out.
  std::optional<UnixTime> second;   ///< That was asked for, or the last in which a shard is cut.
  std::optional<UnixTime> newest;   ///< For `Newest`: that all shards have reached.
  Names names;                      ///< Those that a server must be given for it.
  std::vector<RestoredNode> nodes;  ///< None for one `dir`.
  std::map<std::string, UnixTime> times;  ///< The second at which each shard of a cluster is cut.
};

/// As `restore`. For a cluster it publishes a `dir` with a nodes.conf for each shard, directly
/// under `destination`: each key is in exactly one, and no slot is open.
Restored restore_history(const HistoryReader& source, const Path& destination,
                         const RestoreTarget& target, const RestoreOptions& options);

/// The same for a cluster's point that has been found already.
Restored restore_history(const HistoryReader& source, const Path& destination, ClusterPoint point,
                         const RestoreOptions& options);

/// Is given a cluster's shards in the order of their slots. It may throw.
using ChooseShard = std::function<ShardRecord(std::span<const ShardRecord>)>;

/// Publishes one shard's keys as a server's `dir`, with no nodes.conf.
Restored restore_one_shard(const HistoryReader& source, const Path& destination,
                           const ChooseShard& choose, const CopyOptions& options);

/// Adds the settings that were kept to each `dir` of a restore. A merge gets none, and nor do the
/// nodes of keys that were dealt anew.
void restore_settings(const HistoryReader& source, const RestoreTarget& target, bool dry_run,
                      Restored& copy);

}  // namespace aofkit
