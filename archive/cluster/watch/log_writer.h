#pragma once

#include <aofkit/archive/cluster/topology/cluster_log.h>
#include <aofkit/archive/writer/maintenance.h>

namespace aofkit {

/// Keeps a cluster's log in an archive, which gives it checksums, recovery and shipping.
class LogWriter {
 public:
  /// Opens the archive, and reads it. Entries older than `keep` are dropped in time.
  LogWriter(FileSystem& files, ArchiveOptions options, std::optional<Duration> keep);

  /// Starts on retention, and on looking for damage.
  void start() { maintenance_.start(); }
  /// Writes what differs from the sample before. After an Error the next call opens the archive
  /// anew.
  void write(UnixTime sample, const TopologySample& state);
  void sync();
  [[nodiscard]] const ArchiveMaintenance& maintenance() const { return maintenance_; }

  /// From any thread.
  void read(const std::function<void(const ClusterLog&)>& visit);

 private:
  void open();
  std::vector<LogEntry> news_of(UnixTime sample, const TopologySample& state, bool begins) const;
  void append(UnixTime sample, const TopologySample& state);
  void write_base(UnixTime sample, bool follows_break);

  FileSystem& files_;
  ArchiveOptions options_;
  std::optional<Duration> keep_;
  std::optional<ArchiveWriter> archive_;
  ArchiveMaintenance maintenance_;
  Guarded<ClusterLog> log_;
  TopologySample written_;
  std::optional<UnixTime> last_sample_;  // Of this run.
  bool needs_new_generation_ = false;
};

}  // namespace aofkit
