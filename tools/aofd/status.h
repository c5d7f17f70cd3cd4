#pragma once

#include <aofkit/archive/cluster/watch/cluster_watch.h>
#include <aofkit/archive/store/ship/shipping.h>
#include <aofkit/archive/writer/source.h>

namespace aofkit::cli {

/// The watched directory, as of the last look. It holds no file open.
struct DirectoryStatus {
  std::optional<View> view;
  std::string problem = "it has not been looked at yet";
  Answer in_use = Answer::unknown;
  /// For how long a server has been seen to work there, with no listed file open for writing.
  Duration unwritten_for{};
  ByteCount baseline = 0;  ///< Its size after the last rewrite seen, or else its base's.
  std::uint64_t rewrites = 0;
  std::optional<ByteCount> stale_temp_bytes;
  std::optional<ByteCount> free_bytes;
};

/// The archive, as its files show it.
struct ArchiveContents {
  std::vector<TimeRange> restorable;
  std::optional<UnixTime> newest;  ///< The last to be written; after a step back not the highest.
  std::size_t gaps = 0;
  std::size_t generations = 0;
  ByteCount size = 0;
  bool is_condemned = false;
  bool is_suspended = false;
  bool repeats_seconds = false;  ///< The clock now shows a second that it has shown before.
  ShardTimes times;
};

struct ShardStatus;

/// All that aofd reports, at one moment. What could not be read is absent.
struct DaemonStatus {
  ClockReading now;
  ClockReading started;
  DirectoryStatus directory;
  RewriteStatus rewrite;
  std::optional<ServerStatus> server;
  std::optional<ArchiveStatus> archive;
  std::optional<ArchiveContents> contents;
  std::optional<ByteCount> archive_free_bytes;
  std::optional<Instant> archive_created;  ///< If it was by this aofd.
  std::optional<ShippingStatus> store;
  Duration store_max_lag{};
  /// For a cluster, the archive and the store above are the sum of its log's and its shards'.
  std::optional<SharedWindow> cluster;
  std::vector<ShardStatus> shards;

  /// The directory, if its manifest and all of its parts could be read.
  [[nodiscard]] const View* whole_view() const;
  /// In percent.
  [[nodiscard]] std::optional<double> growth() const;
  [[nodiscard]] Duration archive_lag() const;
  [[nodiscard]] Duration store_lag() const;
};

struct ShardStatus {
  ShardStanding standing;
  std::optional<DaemonStatus> own;  ///< Nothing if its archive could not be opened.
};

/// Makes the status of a cluster's log, with its `cluster` and `shards`, that of the whole.
void add_up_shards(DaemonStatus& status);

inline double as_seconds(Duration duration) {
  return std::chrono::duration<double>{duration}.count();
}

}  // namespace aofkit::cli
