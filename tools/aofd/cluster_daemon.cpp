#include "tools/aofd/cluster_daemon.h"

#include <aofkit/aofdir/scratch/scratch_program.h>

namespace aofkit::cli {

ClusterDaemon::ClusterDaemon(FileSystem& files, DaemonSettings settings, const Log& log,
                             std::function<void()> on_fatal)
    : files_(files),
      settings_(std::move(settings)),
      on_fatal_(std::move(on_fatal)),
      of_log_(files, settings_of(settings_.cluster->log_name()), log, on_fatal_,
              [this](const ArchiveOptions& archive) { return make_watch(archive); }),
      drills_(files, settings_.drills, drill_site(log)) {}

std::vector<DrillSubject> ClusterDaemon::drill_subjects() const {
  const std::string log_name = settings_.cluster->log_name();
  std::vector all{drill_subject_of(settings_of(log_name), log_name)};
  const Daemons daemons = of_shards_.get();
  std::set<std::string> names;
  for (const auto& shard : daemons) names.insert(shard.first);
  attempt([&] {
    for (const std::string& name : files_.list(settings_.archive->location.dir)) {
      if (settings_.cluster->has_named(name)) names.insert(name);
    }
  });
  for (const std::string& name : names) {
    all.push_back(drill_subject_of(settings_of(name), name));
    if (!daemons.contains(name)) all.back().role = DrillSubject::Role::departed_shard;
  }
  return all;
}

DrillSite ClusterDaemon::drill_site(const Log& log) {
  const std::string log_name = settings_.cluster->log_name();
  const auto not_ready = [this] {
    std::string reason = of_log_.not_ready_for_drill();
    for (const auto& shard : of_shards_.get()) {
      if (reason.empty()) reason = shard.second->not_ready_for_drill();
    }
    return reason;
  };
  return {.dir = settings_of(log_name).archive->location.dir,
          .subjects = [this] { return drill_subjects(); },
          .not_ready = not_ready,
          .compactions = &compactions_,
          .log = log};
}

void ClusterDaemon::start() {
  of_log_.start();
  drills_.start();
}

DaemonSettings ClusterDaemon::settings_of(const std::string& member) const {
  DaemonSettings settings = settings_;
  settings.archive->location = location_in(settings_.archive->location.dir / member);
  if (!settings.store) return settings;
  // The window in the store ends with the member that is furthest behind, however idle that is.
  settings.store->idle_interval = settings.store->interval;
  settings.store->look_interval = std::chrono::seconds{5};
  std::string& url = settings.store->url;
  url = url.substr(0, url.find_last_not_of('/') + 1) + '/' + member;
  // It holds no data, and without it no window could be shown to someone who has no key.
  if (Share::of_log(member)) settings.store->recipients.clear();
  return settings;
}

std::unique_ptr<ArchiveSource> ClusterDaemon::make_watch(const ArchiveOptions& log_archive) {
  try {
    require_cluster_node(settings_.replica->primary);
  } catch (const Error& error) {
    // A node that is away is waited for.
    if (error.kind() == ErrorKind::usage) throw;
  }
  if (!settings_.rewrite.trigger.is_off()) {
    find_scratch_program(settings_.replica->compaction.scratch);
  }
  settings_.replica->compactions = &compactions_;
  std::optional<Duration> remembers = log_archive.retention.keep;
  if (remembers && settings_.store) {
    remembers = settings_.store->keep ? std::max(remembers, settings_.store->keep) : std::nullopt;
  }
  auto watch = std::make_unique<ClusterWatch>(
      files_,
      ClusterOptions{settings_.archive->location.dir, *settings_.cluster, *settings_.replica,
                     log_archive, remembers},
      static_cast<ShardKeepers&>(*this));
  watch_ = watch.get();
  return watch;
}

void ClusterDaemon::start(const std::string& name, const ReplicaOptions& replica,
                          const ArchiveOptions& archive) {
  DaemonSettings settings = settings_of(name);
  settings.replica = replica;
  settings.archive = archive;
  const auto daemon = std::make_shared<Daemon>(files_, std::move(settings), archive.log, on_fatal_);
  daemon->start();
  of_shards_.update([&](Daemons& daemons) { daemons[name] = daemon; });
}

void ClusterDaemon::stop(const std::string& name) {
  std::shared_ptr<Daemon> daemon;
  of_shards_.update([&](Daemons& daemons) { daemon = std::move(daemons.extract(name).mapped()); });
  try {
    daemon->stop();
  } catch (const std::exception&) {
    fatal_.update([](std::exception_ptr& fatal) { fatal = std::current_exception(); });
  }
}

bool ClusterDaemon::ship_rest(const std::string& name) {
  const DaemonSettings settings = settings_of(name);
  if (!settings.store) return true;
  Shipping shipping{files_, settings.archive->location, *settings.store};
  // Asked to stop, it makes one last round.
  const std::stop_source stopped;
  stopped.request_stop();
  shipping.run(stopped.get_token());
  const ShippingStatus status = shipping.status();
  return status.problem.empty() && status.lag_bytes == ByteCount{0};
}

void ClusterDaemon::stop() {
  drills_.request_stop();
  of_log_.stop();
  drills_.stop();
  if (const std::exception_ptr fatal = fatal_.get()) std::rethrow_exception(fatal);
}

void ClusterDaemon::force_rewrite() {
  for (const auto& shard : of_shards_.get()) shard.second->force_rewrite();
}

DaemonStatus ClusterDaemon::status() {
  DaemonStatus status = of_log_.status();
  const Daemons daemons = of_shards_.get();
  ShardTimesByName times;
  for (ShardStanding& standing : watch_->shards()) {
    const auto daemon = daemons.find(standing.record.name);
    ShardStatus& shard = status.shards.emplace_back(ShardStatus{std::move(standing)});
    if (daemon != daemons.end()) shard.own = daemon->second->status();
    if (shard.own && shard.own->contents) {
      times[shard.standing.record.name] = shard.own->contents->times;
    }
  }
  const Path& dir = settings_.archive->location.dir;
  attempt([&] {
    for (const std::string& name : files_.list(dir)) {
      if (!is_shard_name(name) || times.contains(name)) continue;
      times[name] = contents_of(files_, location_in(dir / name)).value_or(ArchiveContents{}).times;
    }
  });
  status.cluster = watch_->window(times);
  if (status.store) {
    status.store->url.resize(status.store->url.rfind('/'));
    status.store->is_encrypted = !settings_.store->recipients.empty();
  }
  status.archive_dir = dir;
  status.drill = drills_.status();
  add_up_shards(status);
  return status;
}

}  // namespace aofkit::cli
