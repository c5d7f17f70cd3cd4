#pragma once

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/cluster/topology/log_entry.h>

namespace aofkit {

struct OwnShard {
  ShardRecord record;
  std::string nodes_conf;  ///< To be written. Empty if the node still has its own.
};

/// Which of a cluster's shards a node without data had, by the file at `nodes_conf`. If that is
/// lost too, `named` tells: the shard's number in the order of the slots, its name, or its
/// primary's IP:PORT. The node then becomes that primary again. Throws unless the answer is
/// certain.
OwnShard choose_own_shard(FileSystem& files, const Path& nodes_conf, const std::string& named,
                          std::span<const ShardRecord> shards);

}  // namespace aofkit
