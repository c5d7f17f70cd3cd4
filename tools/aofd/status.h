#pragma once

#include <aofkit/archive/cluster/watch/cluster_watch.h>
#include <aofkit/archive/drill/driller.h>
#include <aofkit/archive/store/ship/shipping.h>
#include <aofkit/archive/writer/source.h>

#include "tools/aofd/disk_outlook.h"

namespace aofkit::cli {

/// The watched directory, as of the last look. It holds no file open.
struct DirectoryStatus {
  std::optional<View> view;
  std::string problem = "it has not been looked at yet";
  Answer in_use = Answer::unknown;
  /// For how long a server has been seen to work there, with no listed file open for writing.
  Duration unwritten_for{};
  bool is_server_stopped = false;  ///< By a signal.
  ByteCount baseline = 0;          ///< Its size after the last rewrite seen, or else its base's.
  std::uint64_t rewrites = 0;
  std::uint64_t failed_rewrites = 0;  ///< As far as the manifest has shown them.
  std::optional<ByteCount> stale_temp_bytes;
  std::optional<ByteCount> free_bytes;
};

struct ShardStatus;

/// All that aofd reports, at one moment. What could not be read is absent.
struct DaemonStatus {
  ClockReading now;
  ClockReading started;
  bool is_stale = false;  ///< No newer one could be had in time.
  DirectoryStatus directory;
  RewriteStatus rewrite;
  std::optional<ServerStatus> server;
  std::optional<ArchiveStatus> archive;
  std::optional<ArchiveContents> contents;
  std::string why_no_contents;
  std::vector<std::string> warnings;  ///< Of gathering this status.
  Path archive_dir;
  Retention retention;
  std::optional<ArchiveGrowth> archive_growth;
  std::optional<ByteCount> archive_free_bytes;
  std::optional<Instant> archive_created;  ///< If it was by this aofd.
  std::optional<ShippingStatus> store;
  TimeSet store_damaged;  ///< What a drill has taken out of its window.
  Duration store_max_lag{};
  std::optional<DrillStatus> drill;
  /// For a cluster, the archive and the store above are the sum of its log's and its shards'.
  std::optional<SharedWindow> cluster;
  std::vector<ShardStatus> shards;

  /// The directory, if its manifest and all of its parts could be read.
  [[nodiscard]] const View* whole_view() const;
  /// In percent.
  [[nodiscard]] std::optional<double> growth() const;
  [[nodiscard]] Duration archive_lag() const;
  [[nodiscard]] Duration store_lag() const;
  [[nodiscard]] std::optional<DiskOutlook> disk_outlook() const;
};

struct ShardStatus {
  ShardStanding standing;
  std::optional<DaemonStatus> own;  ///< Nothing if its archive could not be opened.
};

/// Makes the status of a cluster's log, with its `cluster` and `shards`, that of the whole. The
/// store's window stays as it is.
void add_up_shards(DaemonStatus& status);

}  // namespace aofkit::cli
