#pragma once

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// Asks a server for one snapshot, as a replica would, and publishes it as the base of a new `dir`.
/// The server forks once.
CopyResult backup_server(FileSystem& files, const Endpoint& server, const Path& destination,
                         const CopyOptions& options);

}  // namespace aofkit
