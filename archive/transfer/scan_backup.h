#pragma once

#include <aofkit/archive/cluster/topology/log_entry.h>
#include <aofkit/archive/recover/live_server.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

struct ScanBackupOptions {
  CopyOptions copy;
  /// Keys a second, of which each 4 KiB that is read counts as one more.
  std::optional<std::uint32_t> rate;
};

struct ScanBackup {
  CopyResult copy;
  std::vector<ShardRecord> shards;  ///< Of a cluster, at the end, in the order of their slots.
};

/// Reads every key of a server, or of all its cluster, with a client's commands. Publishes them as
/// the base of one new `dir`, which notes that it is not of one moment.
ScanBackup backup_by_scan(FileSystem& files, const Endpoint& server, const Path& destination,
                          const ScanBackupOptions& options);

}  // namespace aofkit
