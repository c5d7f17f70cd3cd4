#pragma once

#include <aofkit/aofdir/io/job_slot.h>
#include <aofkit/archive/replica/primary_board.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/rewrite/compaction.h>

namespace aofkit {

struct ReplicaOptions {
  Endpoint primary;
  Duration timeout = std::chrono::seconds{60};  ///< As `repl-timeout`.
  SharedRewritePolicy rewrite = shared_policy({});
  CompactionOptions compaction;
  /// If there is one, it names the primary, and the source follows it through failovers.
  std::shared_ptr<PrimaryBoard> board;
  // Shared by the sources of one cluster, which they must outlive.
  JobSlot* full_syncs = nullptr;
  JobSlot* compactions = nullptr;
};

/// Archives a primary by attaching as its replica. Throws if the archive is in use or is not an
/// archive, or if rewrites are on and there is no scratch server; `run` throws if that server does
/// not suit the primary.
std::unique_ptr<ArchiveSource> make_replica_source(FileSystem& files, const ReplicaOptions& replica,
                                                   const ArchiveOptions& options);

}  // namespace aofkit
