#pragma once

#include <aofkit/aofdir/scratch/private_folder.h>
#include <aofkit/archive/cluster/restore/cluster_source.h>
#include <aofkit/archive/restore.h>
#include <aofkit/archive/timeline/provenance.h>

namespace aofkit {

struct DrillOptions {
  ScratchOptions scratch;
  Progress progress;
};

/// What a restore of the newest second gave, and a server made of it.
struct Rehearsal {
  std::optional<UnixTime> second;  ///< For a cluster, of the shard that ends first.
  std::string base;                ///< The first file of the generation. Empty for a cluster.
  BaseMaker base_maker = BaseMaker::unknown;
  std::size_t shards = 0;
  ByteCount bytes = 0;
  std::uint64_t commands = 0;
  Duration restore_time{};

  std::string server;  ///< The scratch server's release.
  std::uint64_t keys = 0;
  std::uint64_t expiring_keys = 0;
  ByteCount memory = 0;
  Duration load_time{};  ///< For a cluster, of the slowest shard, since they load side by side.
  std::vector<std::string> warnings;

  [[nodiscard]] Duration recovery_time() const { return restore_time + load_time; }
};

/// Restores the newest state into `folder`, as `restore` would, and throws as that does.
Rehearsal rehearse_restore(FileSystem& files, const Location& source, const PrivateFolder& folder,
                           const DrillOptions& options);

/// The same for all shards of a cluster.
Rehearsal rehearse_restore(const ClusterSource& source, const PrivateFolder& folder,
                           const DrillOptions& options);

/// Has a scratch server load what was restored into `folder`, one shard after the other, and adds
/// what it finds. `inherited` are the settings of the user's server. Throws as a `ScratchLoad`
/// does.
void rehearse_load(const PrivateFolder& folder, const Directives& inherited,
                   const DrillOptions& options, Rehearsal& rehearsal);

}  // namespace aofkit
