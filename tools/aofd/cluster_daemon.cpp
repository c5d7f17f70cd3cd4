#include "tools/aofd/cluster_daemon.h"

#include <aofkit/aofdir/io/sleep.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>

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
  for (const std::string& name : watch_->shard_names()) {
    if (is_folder(files_, settings_.archive->location.dir / name)) names.insert(name);
  }
  for (const std::string& name : names) {
    all.push_back(drill_subject_of(settings_of(name), name));
    if (daemons.contains(name)) {
      all.back().server_settings = daemons.at(name)->server_settings();
    } else {
      all.back().role = DrillSubject::Role::departed_shard;
    }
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
  if (settings_.store) {
    departed_watch_ =
        std::jthread{[this](const std::stop_token& stop) { look_at_departed_stores(stop); }};
  }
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
  if (!Share::of_log(member)) {
    settings.store->witness = fmt::format("../{}/{}", settings_.cluster->log_name(), kStoreRoot);
  }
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
  if (!settings_.rewrite->get().trigger.is_off()) {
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
  return Shipping{files_, settings.archive->location, *settings.store}.ship_once();
}

/// No shipper looks at the store of a shard that has left, and earlier seconds need it.
void ClusterDaemon::look_at_departed_stores(const std::stop_token& stop) {
  using namespace std::chrono_literals;
  StoreAccess access = settings_.store->access;
  access.keep_going = [&stop] {
    if (stop.stop_requested()) throw Error(ErrorKind::failed, "aofd is stopping");
  };
  const Duration pause = std::clamp<Duration>(settings_.store->interval, 2s, 1min);
  for (sleep_unless_stopped(stop, pause); !stop.stop_requested();
       sleep_unless_stopped(stop, pause)) {
    std::map<std::string, DepartedStore> known = departed_stores_.get();
    std::map<std::string, DepartedStore> found;
    const Daemons daemons = of_shards_.get();
    for (const std::string& name : watch_->shard_names()) {
      if (daemons.contains(name)) continue;
      DepartedStore& store = found[name] = known[name];
      if (wall_clock().uptime() < store.next_look) continue;
      store = {.next_look = wall_clock().uptime() + 360 * settings_.store->interval};
      if (const auto failure = failure_of([&] {
            store.times =
                look_at_store(files_, *open_store(files_, settings_of(name).store->url, access),
                              std::nullopt)
                    .times;
          })) {
        store = {.problem = failure->what()};
      }
    }
    departed_stores_.update([&found](auto& all) { all = std::move(found); });
  }
}

void ClusterDaemon::stop() {
  drills_.request_stop();
  departed_watch_ = {};
  of_log_.stop();
  drills_.stop();
  if (const std::exception_ptr fatal = fatal_.get()) std::rethrow_exception(fatal);
}

void ClusterDaemon::force_rewrite() {
  for (const auto& shard : of_shards_.get()) shard.second->force_rewrite();
}

/// Works out the windows of the whole, with and without what the last drill found.
void ClusterDaemon::share_windows(DaemonStatus& status) {
  ShardTimesByName archived;
  ShardTimesByName stored;
  ShardTimesByName sound_archived;
  ShardTimesByName sound_stored;
  const auto add = [&](const std::string& name, std::optional<ArchiveContents>& contents,
                       ShardTimes& store) {
    ArchiveContents none;
    ArchiveContents& own = contents ? *contents : none;
    archived[name] = own.times;
    stored[name] = store;
    TimeSet lost_in_store;
    if (status.drill->last) {
      lost_in_store = leave_out_damage(*status.drill->last, name, own, &store);
    }
    sound_archived[name] = own.times;
    sound_stored[name] = store;
    return lost_in_store;
  };
  for (ShardStatus& shard : status.shards) {
    if (!shard.own) continue;
    ShardTimes none;
    shard.own->store_damaged = add(shard.standing.record.name, shard.own->contents,
                                   shard.own->store ? shard.own->store->times : none);
  }
  auto departed = departed_stores_.get();
  for (const std::string& name : watch_->shard_names()) {
    if (archived.contains(name)) continue;
    std::optional<ArchiveContents> contents;
    const auto failure = failure_of([&] {
      contents = contents_of(
          pin_view(files_, location_in(status.archive_dir / name), {.holds_files = false}));
    });
    for (const std::string& problem :
         {failure ? std::string{failure->what()} : "", departed[name].problem}) {
      if (!problem.empty()) status.warnings.push_back(fmt::format("{}: {}", name, problem));
    }
    add(name, contents, departed[name].times);
  }

  const bool has_faults = status.drill->last && !status.drill->last->faults.empty();
  status.cluster = watch_->window(sound_archived);
  if (status.contents && has_faults) {
    status.contents->damaged =
        without(watch_->window(archived).restorable, status.cluster->restorable);
  }
  if (!status.store || status.store->times.restorable.empty()) return;
  TimeSet& window = status.store->times.restorable;
  const TimeSet logged = window;
  window = common_seconds(watch_->window(sound_stored, logged.back().to).restorable, logged);
  if (has_faults) {
    status.store_damaged = without(
        common_seconds(watch_->window(stored, logged.back().to).restorable, logged), window);
  }
}

DaemonStatus ClusterDaemon::status() {
  DaemonStatus status = of_log_.status();
  const Daemons daemons = of_shards_.get();
  for (ShardStanding& standing : watch_->shards()) {
    const auto daemon = daemons.find(standing.record.name);
    ShardStatus& shard = status.shards.emplace_back(ShardStatus{std::move(standing)});
    if (daemon != daemons.end()) shard.own = daemon->second->status();
  }
  if (status.store) {
    status.store->url.resize(status.store->url.rfind('/'));
    status.store->is_encrypted = !settings_.store->recipients.empty();
  }
  status.archive_dir = settings_.archive->location.dir;
  status.drill = drills_.status();
  share_windows(status);
  add_up_shards(status);
  return status;
}

}  // namespace aofkit::cli
