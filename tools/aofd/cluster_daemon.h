#pragma once

#include "tools/aofd/daemon.h"

namespace aofkit::cli {

/// A `Daemon` for each shard of a cluster, and one for its log.
class ClusterDaemon final : private ShardKeepers {
 public:
  /// As for a `Daemon`.
  ClusterDaemon(FileSystem& files, DaemonSettings settings, const Log& log,
                std::function<void()> on_fatal);

  void start() { of_log_.start(); }
  void stop();
  void force_rewrite();
  [[nodiscard]] DaemonStatus status();

 private:
  using Daemons = std::map<std::string, std::shared_ptr<Daemon>>;

  [[nodiscard]] DaemonSettings settings_of(const std::string& member) const;
  std::unique_ptr<ArchiveSource> make_watch(const ArchiveOptions& log_archive);
  void start(const std::string& name, const ReplicaOptions& replica,
             const ArchiveOptions& archive) override;
  void stop(const std::string& name) override;

  FileSystem& files_;
  DaemonSettings settings_;
  std::function<void()> on_fatal_;
  Guarded<Daemons> of_shards_;
  Guarded<std::exception_ptr> fatal_;
  ClusterWatch* watch_ = nullptr;  // `of_log_` owns it.
  Daemon of_log_;
};

}  // namespace aofkit::cli
