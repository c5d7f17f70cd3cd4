#pragma once

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/history/history_reader.h>

namespace aofkit {

/// Archives the cluster of that node in `dir`, as aofd would, until there is one second that can be
/// restored for all of its shards. Returns that second. Each shard forks once, on a replica if it
/// has one. Throws if that comes to a standstill.
UnixTime capture_cluster(FileSystem& files, const Endpoint& node, const Path& dir,
                         const Progress& progress);

}  // namespace aofkit
