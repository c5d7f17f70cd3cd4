#pragma once

#include <condition_variable>

#include <aofkit/archive/cluster/restore/cluster_tiers.h>

#include "tools/aofd/archiver.h"

namespace aofkit::cli {

/// Runs the archivers and the drills of one server or cluster, and publishes their status. There is
/// always a lead: a single server's archiver, or that of a cluster's log, whose source starts one
/// for each shard.
class Supervisor final : private ShardKeepers {
 public:
  using Warnings = std::function<std::vector<std::string>()>;

  /// As for an `Archiver`. `warnings` join each status. `compactions` must outlive it.
  Supervisor(FileSystem& files, DaemonSettings settings, Log log, std::function<void()> on_fatal,
             Warnings warnings, JobSlot& compactions);

  void start();
  void stop();
  void force_rewrite();
  void force_drill();

  // These two from any thread, which touches no disk for them.
  /// Returns the number of the request.
  std::uint64_t request_status();
  /// If the publisher has been at work for longer than `patience`, it gives the last one, marked as
  /// stale.
  [[nodiscard]] std::shared_ptr<const DaemonStatus> await_status(std::uint64_t request,
                                                                 Duration patience);

 private:
  using Archivers = std::map<std::string, std::shared_ptr<Archiver>>;

  [[nodiscard]] std::string lead_name() const;
  [[nodiscard]] DaemonSettings settings_of(const std::string& member);
  std::unique_ptr<ArchiveSource> make_watch(const ArchiveOptions& log_archive);
  void start(const std::string& name, const ReplicaOptions& replica,
             const ArchiveOptions& archive) override;
  void stop(const std::string& name) override;
  bool ship_rest(const std::string& name) override;
  [[nodiscard]] std::vector<DrillSubject> drill_subjects();
  [[nodiscard]] DrillSite drill_site();
  void drill(const std::stop_token& stop);
  void look_at_departed_stores(std::size_t index, const std::stop_token& stop);
  std::optional<TierRules> rules_for(std::size_t store, const std::string& member,
                                     const StoreAccess& access);
  void add_shards(DaemonStatus& status);
  void share_windows(DaemonStatus& status);
  [[nodiscard]] DaemonStatus gather();
  void publish(const std::stop_token& stop);

  FileSystem& files_;
  DaemonSettings settings_;
  Log log_;
  std::function<void()> on_fatal_;
  Warnings warnings_;
  JobSlot& compactions_;
  Guarded<Archivers> of_shards_;
  Guarded<std::exception_ptr> fatal_;
  /// As one member has last worked them out for all, by store.
  struct SharedRules {
    std::mutex mutex;
    std::optional<MemberRules> rules;
    Duration good_until{};
  };
  std::array<SharedRules, 2> shared_rules_;
  ClusterWatch* watch_ = nullptr;  // `lead_` owns it. Null for a single server.
  Archiver lead_;
  std::optional<Driller> driller_;

  struct DepartedStore {
    ShardTimes times;
    std::string problem;
    Duration next_look{};
  };
  std::array<Guarded<std::map<std::string, DepartedStore>>, 2> departed_stores_;

  std::mutex status_mutex_;  // Guards the next six.
  std::condition_variable_any status_changed_;
  std::uint64_t requests_ = 0;
  std::uint64_t answered_ = 0;
  std::chrono::steady_clock::time_point waiting_since_;
  std::shared_ptr<const DaemonStatus> published_ = std::make_shared<DaemonStatus>();
  std::exception_ptr status_failure_;

  std::jthread drills_;
  std::vector<std::jthread> departed_watches_;
  std::jthread publisher_;
};

}  // namespace aofkit::cli
