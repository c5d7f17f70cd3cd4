#pragma once

#include <aofkit/archive/writer/source.h>
#include <aofkit/rewrite/compaction.h>

namespace aofkit {

struct ReplicaOptions {
  Endpoint primary;
  Duration timeout = std::chrono::seconds{60};  ///< As `repl-timeout`.
  RewritePolicy rewrite;
  CompactionOptions compaction;
};

/// Archives a primary by attaching as its replica. Throws if the archive is in use or is not an
/// archive, or if rewrites are on and there is no scratch server; `run` throws if that server does
/// not suit the primary.
std::unique_ptr<ArchiveSource> make_replica_source(FileSystem& files, const ReplicaOptions& replica,
                                                   const ArchiveOptions& options);

}  // namespace aofkit
