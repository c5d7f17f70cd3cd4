#pragma once

#include <future>

#include <aofkit/archive/cluster/topology/cluster_times.h>
#include <aofkit/archive/cluster/watch/cluster_survey.h>
#include <aofkit/archive/cluster/watch/log_writer.h>
#include <aofkit/archive/replica/replica_source.h>

namespace aofkit {

struct ClusterOptions {
  Path dir;
  Share share;
  /// For each shard. Its `primary` is any node, to start from.
  ReplicaOptions replica;
  /// For each member. Its `location` is the log's, and `keep_size` is for all shards together.
  ArchiveOptions archive;
  /// How far back any copy of the archive reaches; nothing for no limit.
  std::optional<Duration> remembers;
};

/// Runs the archive of each shard.
class ShardKeepers {
 public:
  virtual ~ShardKeepers() = default;

  /// Throws if the archive cannot be had.
  virtual void start(const std::string& name, const ReplicaOptions& replica,
                     const ArchiveOptions& archive) = 0;
  /// Returns when the archive has its last write. It is called from other threads.
  virtual void stop(const std::string& name) = 0;
  /// Ships what the store lacks of an archive that is no longer kept. Returns whether the store
  /// has it all, or there is none. It is called from other threads.
  virtual bool ship_rest(const std::string& /*name*/) { return true; }
};

struct ShardStanding {
  ShardRecord record;
  std::string problem;  ///< Of asking its primary, or of opening its archive.
};

/// Samples a cluster each second, logs what it sees, and has an archive kept for each shard. As a
/// source, it is that of the log's archive.
class ClusterWatch final : public ArchiveSource {
 public:
  /// The keepers must outlive it. Throws if the log's archive cannot be had.
  ClusterWatch(FileSystem& files, ClusterOptions options, ShardKeepers& keepers);

  void run(const std::stop_token& stop) override;

  // These from any thread.
  [[nodiscard]] ArchiveStatus status() const override {
    return log_.maintenance().with_own_reports(status_.get());
  }
  [[nodiscard]] std::vector<ShardStanding> shards() const { return standings_.get(); }
  /// Of this share, for a reader whose copy of the log ends at `last_sample`.
  SharedWindow window(const ShardTimesByName& shards, UnixTime last_sample = UnixTime::max());
  /// All that the log names.
  std::vector<std::string> shard_names();

 private:
  enum class Sample { next, last };

  void sample(UnixTime second, Sample kind);
  void keep_shards(const TopologySample& state);
  void start_shard(const std::string& name);
  void stop_shard(const std::string& name);
  StreamsArrived await_streams(UnixTime second, const TopologySample& state);
  void remove_departed();
  void remove_once_shipped(const std::string& name);
  void note_outcome(const std::string& problem);

  FileSystem& files_;
  ClusterOptions options_;
  ShardKeepers& keepers_;
  JobSlot full_syncs_;

  LogWriter log_;
  ClusterSurvey survey_;
  std::map<std::string, std::shared_ptr<PrimaryBoard>> kept_;
  std::atomic<std::size_t> kept_count_ = 1;
  std::map<std::string, std::string> start_failures_;
  std::map<std::string, std::future<void>> stopping_;
  UnixTime arrived_;
  Duration next_removal_{};
  Guarded<ArchiveStatus> status_;
  Guarded<std::vector<ShardStanding>> standings_;
};

}  // namespace aofkit
