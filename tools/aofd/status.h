#pragma once

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/cluster/topology/cluster_times.h>
#include <aofkit/archive/cluster/watch/cluster_watch.h>
#include <aofkit/archive/drill/drill_record.h>
#include <aofkit/archive/drill/driller.h>
#include <aofkit/archive/retention.h>
#include <aofkit/archive/store/ship/shipping_loop.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit::cli {

struct GenerationSummary {
  std::string file;  ///< Its first.
  TimeSet restorable;
  ByteCount size = 0;
  ByteCount base_size = 0;
  std::optional<std::string> break_reason;
  std::optional<Instant> taken;
  bool is_first_ever = false;
};

/// The archive, as its files show it.
struct ArchiveContents {
  std::vector<TimeRange> restorable;
  TimeSet damaged;                 ///< What a drill has taken out of that.
  std::optional<UnixTime> newest;  ///< The last to be written; after a step back not the highest.
  std::size_t gaps = 0;
  std::size_t generations = 0;
  ByteCount size = 0;
  bool is_condemned = false;
  bool is_suspended = false;
  bool repeats_seconds = false;  ///< The clock now shows a second that it has shown before.
  std::optional<Loading> loads;  ///< Of the current base.
  ShardTimes times;
  std::vector<GenerationSummary> timeline;  ///< Oldest first. For a whole cluster, its log's.
};

/// Nothing if it is no archive.
std::optional<ArchiveContents> contents_of(const View& archive);

struct StoreStatus : ShippingStatus {
  TimeSet damaged;  ///< What a drill has taken out of its window.
};

/// Takes out of the windows the seconds in which the last drill found damage. `shard` is empty
/// outside a cluster.
void leave_out_damage(const DrillRecord& drill, const std::string& shard, ArchiveContents& contents,
                      std::span<StoreStatus> stores);

inline double as_seconds(Duration duration) {
  return std::chrono::duration<double>{duration}.count();
}

/// The archive's size at some time.
struct SizeSample {
  Instant at;
  ByteCount size = 0;
  std::string oldest_generation;  ///< Once that is dropped, the size is no longer comparable.
};

/// How fast the archive grows, before retention drops anything.
struct ArchiveGrowth {
  double bytes_per_second = 0;
  Duration measured_over{};
};

/// Over as much of the archive as shows it. `caught_up` is from after the first backlog was copied,
/// which is no growth. Nothing in the first seconds.
std::optional<ArchiveGrowth> growth_of(const ArchiveContents& contents,
                                       const std::optional<SizeSample>& caught_up, Instant now);

/// If the archive goes on so, and nothing else writes to its disk. At most one of the two is set.
struct DiskOutlook {
  std::optional<Duration> full_in;
  std::optional<ByteCount> levels_off_at;  ///< Where retention holds it, before the disk is full.
};

DiskOutlook outlook_for(const ArchiveContents& contents, const ArchiveGrowth& growth,
                        ByteCount free, const Retention& retention, Instant now);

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
  bool is_stale = false;        ///< No newer one could be had in time.
  std::string why_not_running;  ///< For one of several servers. Then nothing else is known.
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
  std::vector<StoreStatus> stores;
  Duration store_max_lag{};
  std::optional<DrillStatus> drill;
  /// For a cluster, the archive and the store above are the sum of its log's and its shards'.
  std::optional<SharedWindow> cluster;
  std::vector<ShardStatus> shards;

  /// The directory, if its manifest and all of its parts could be read.
  [[nodiscard]] const View* whole_view() const;
  /// In percent.
  [[nodiscard]] std::optional<double> growth() const;
  [[nodiscard]] KeptSeconds kept_in_archive() const;
  [[nodiscard]] Duration archive_lag() const;
  [[nodiscard]] Duration store_lag(const ShippingStatus& store) const;
  [[nodiscard]] std::optional<DiskOutlook> disk_outlook() const;
};

struct ShardStatus {
  ShardStanding standing;
  std::optional<DaemonStatus> own;  ///< Nothing if its archive could not be opened.
};

/// That of one of aofd's servers. The only one has no name.
struct NamedStatus {
  std::string name;
  std::map<std::string, std::string> labels;
  std::shared_ptr<const DaemonStatus> status;
};

/// Adds the figures of one store, or one shard's part of it, to those of a whole.
void add_shipping(ShippingStatus& sum, const ShippingStatus& own);

/// Makes the status of a cluster's log, with its `cluster` and `shards`, that of the whole. The
/// stores' windows stay as they are.
void add_up_shards(DaemonStatus& status);

}  // namespace aofkit::cli
