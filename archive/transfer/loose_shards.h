#pragma once

// A cluster as other tools copy it: a snapshot or a `dir` for each shard, taken one after another.

#include <aofkit/archive/history/history_reader.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// Which folders of several servers' files count as the shards of one dataset.
enum class Shards {
  with_slot_map,  ///< Those with a nodes.json, or a nodes.conf in each `dir`.
  and_snapshots,  ///< Also those with several snapshots.
  and_dirs,       ///< Also those with several servers' dirs.
};

struct FoundShards {
  std::vector<LooseShard>
      shards;  ///< None if it is no such folder. Each has only its `dir`, as yet.
  std::vector<std::string> problems;
  std::vector<std::string> warnings;
};

/// A server's own `dir` is never such a folder. A shard's `dir` is here its file, if it has one.
FoundShards find_loose_shards(FileSystem& files, const Path& folder, Shards which);

/// Publishes all their keys as one server's `dir`, and returns the warnings. Of a key that two
/// have, the copy of its slot's owner counts; with no slot map, that throws a `refused` Error.
std::vector<std::string> join_shards(FileSystem& files, std::span<const LooseShard> shards,
                                     const Path& destination, const CopyOptions& options);

}  // namespace aofkit
