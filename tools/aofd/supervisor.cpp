#include "tools/aofd/supervisor.h"

#include <set>

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {

namespace {

DrillSubject drill_subject_of(const DaemonSettings& settings, const std::string& shard) {
  DrillSubject subject{.shard = shard, .archive = settings.archive->location};
  if (Share::of_log(shard)) subject.role = DrillSubject::Role::cluster_log;
  if (settings.store) {
    subject.store_url = settings.store->url;
    subject.store_access = settings.store->access;
    subject.store_delay =
        std::max(settings.store->max_lag, settings.store->idle_interval + settings.store->interval);
  }
  return subject;
}

}  // namespace

Supervisor::Supervisor(FileSystem& files, DaemonSettings settings, Log log,
                       std::function<void()> on_fatal, Warnings warnings, JobSlot& compactions)
    : files_(files),
      settings_(std::move(settings)),
      log_(std::move(log)),
      on_fatal_(std::move(on_fatal)),
      warnings_(std::move(warnings)),
      compactions_(compactions),
      lead_(files, settings_of(lead_name()), log_, on_fatal_,
            settings_.cluster
                ? [this](const ArchiveOptions& archive) { return make_watch(archive); }
                : Archiver::MakeSource{}) {
  if (settings_.archive) driller_.emplace(files, settings_.drills, drill_site());
  publisher_ = std::jthread{[this](const std::stop_token& stop) { publish(stop); }};
}

std::string Supervisor::lead_name() const {
  return settings_.cluster ? settings_.cluster->log_name() : "";
}

std::vector<DrillSubject> Supervisor::drill_subjects() {
  std::vector all{drill_subject_of(settings_of(lead_name()), lead_name())};
  all.front().server_settings = lead_.server_settings();
  const Archivers archivers = of_shards_.get();
  std::set<std::string> names;
  for (const auto& shard : archivers) names.insert(shard.first);
  for (const std::string& name :
       watch_ != nullptr ? watch_->shard_names() : decltype(watch_->shard_names()){}) {
    if (is_folder(files_, settings_.archive->location.dir / name)) names.insert(name);
  }
  for (const std::string& name : names) {
    all.push_back(drill_subject_of(settings_of(name), name));
    if (archivers.contains(name)) {
      all.back().server_settings = archivers.at(name)->server_settings();
    } else {
      all.back().role = DrillSubject::Role::departed_shard;
    }
  }
  return all;
}

DrillSite Supervisor::drill_site() {
  const auto not_ready = [this] {
    std::string reason = lead_.not_ready_for_drill();
    for (const auto& shard : of_shards_.get()) {
      if (reason.empty()) reason = shard.second->not_ready_for_drill();
    }
    return reason;
  };
  return {.dir = settings_of(lead_name()).archive->location.dir,
          .subjects = [this] { return drill_subjects(); },
          .not_ready = not_ready,
          .is_server_rewriting = [this] { return lead_.is_server_rewriting(); },
          .compactions = &compactions_,
          .log = log_};
}

/// Nothing that goes wrong in a drill is a reason to stop archiving.
void Supervisor::drill(const std::stop_token& stop) {
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, std::chrono::hours{1})) {
    try {
      driller_->run(stop);
    } catch (const std::exception& error) {
      driller_->note_failure(printable(error.what()));
      log_(LogLevel::error,
           "the drill broke off, and is tried again in an hour: " + printable(error.what()));
    }
  }
}

void Supervisor::start() {
  if (settings_.archive) {
    // The archive's lock covers it.
    const Path spare = settings_of(lead_name()).archive->location.dir / ".aofkit-tmp";
    try_quietly([&] { remove_tree(files_, spare); });
    offer_temporary_folder(spare);
  }
  lead_.start();
  if (driller_) drills_ = std::jthread{[this](const std::stop_token& stop) { drill(stop); }};
  if (watch_ != nullptr && settings_.store) {
    departed_watch_ =
        std::jthread{[this](const std::stop_token& stop) { look_at_departed_stores(stop); }};
  }
}

DaemonSettings Supervisor::settings_of(const std::string& member) {
  DaemonSettings settings = settings_;
  if (settings.replica) settings.replica->compactions = &compactions_;
  if (member.empty()) return settings;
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

std::unique_ptr<ArchiveSource> Supervisor::make_watch(const ArchiveOptions& log_archive) {
  try {
    require_cluster_node(settings_.replica->primary);
  } catch (const Error& error) {
    // A node that is away is waited for.
    if (error.kind() == ErrorKind::usage) throw;
  }
  std::optional<Duration> remembers = log_archive.retention.keep;
  if (remembers && settings_.store) {
    remembers = settings_.store->keep ? std::max(remembers, settings_.store->keep) : std::nullopt;
  }
  auto watch = std::make_unique<ClusterWatch>(
      files_,
      ClusterOptions{settings_.archive->location.dir, *settings_.cluster, *settings_of("").replica,
                     log_archive, remembers},
      static_cast<ShardKeepers&>(*this));
  watch_ = watch.get();
  return watch;
}

void Supervisor::start(const std::string& name, const ReplicaOptions& replica,
                       const ArchiveOptions& archive) {
  DaemonSettings settings = settings_of(name);
  settings.replica = replica;
  settings.archive = archive;
  const auto archiver =
      std::make_shared<Archiver>(files_, std::move(settings), archive.log, on_fatal_);
  archiver->start();
  of_shards_.update([&](Archivers& archivers) { archivers[name] = archiver; });
}

void Supervisor::stop(const std::string& name) {
  std::shared_ptr<Archiver> archiver;
  of_shards_.update(
      [&](Archivers& archivers) { archiver = std::move(archivers.extract(name).mapped()); });
  try {
    archiver->stop();
  } catch (const std::exception&) {
    fatal_.update([](std::exception_ptr& fatal) { fatal = std::current_exception(); });
  }
}

bool Supervisor::ship_rest(const std::string& name) {
  const DaemonSettings settings = settings_of(name);
  if (!settings.store) return true;
  return ShippingLoop{files_, settings.archive->location, *settings.store}.ship_once();
}

/// Nothing ships to the store of a shard that has left, but earlier seconds need it.
void Supervisor::look_at_departed_stores(const std::stop_token& stop) {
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
    const Archivers archivers = of_shards_.get();
    for (const std::string& name : watch_->shard_names()) {
      if (archivers.contains(name)) continue;
      DepartedStore& store = found[name] = known[name];
      if (wall_clock().uptime() < store.next_look) continue;
      store = {.next_look = wall_clock().uptime() + 360 * settings_.store->interval};
      if (const auto failure = failure_of([&] {
            store.times =
                read_store_back(files_, *open_store(files_, settings_of(name).store->url, access),
                                std::nullopt)
                    .times;
          })) {
        store = {.problem = failure->what()};
      }
    }
    departed_stores_.update([&found](auto& all) { all = std::move(found); });
  }
}

void Supervisor::stop() {
  drills_.request_stop();
  departed_watch_ = {};
  lead_.stop();
  // It may have to wait for a slow command in the scratch server, so this comes last.
  drills_ = {};
  if (const std::exception_ptr fatal = fatal_.get()) std::rethrow_exception(fatal);
}

void Supervisor::force_rewrite() {
  if (watch_ == nullptr) lead_.force_rewrite();
  for (const auto& shard : of_shards_.get()) shard.second->force_rewrite();
}

void Supervisor::force_drill() {
  if (driller_) return driller_->force();
  log_(LogLevel::warning, "SIGUSR2 is ignored: without --archive there is nothing to drill");
}

/// Works out the windows of the whole, with and without what the last drill found.
void Supervisor::share_windows(DaemonStatus& status) {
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

void Supervisor::add_shards(DaemonStatus& status) {
  const Archivers archivers = of_shards_.get();
  for (ShardStanding& standing : watch_->shards()) {
    const auto archiver = archivers.find(standing.record.name);
    ShardStatus& shard = status.shards.emplace_back(ShardStatus{std::move(standing)});
    if (archiver != archivers.end()) shard.own = archiver->second->status();
  }
  if (status.store) {
    status.store->url.resize(status.store->url.rfind('/'));
    status.store->is_encrypted = !settings_.store->recipients.empty();
  }
  status.archive_dir = settings_.archive->location.dir;
  share_windows(status);
  add_up_shards(status);
}

DaemonStatus Supervisor::gather() {
  DaemonStatus status = lead_.status();
  status.warnings = warnings_();
  if (driller_) status.drill = driller_->status();
  if (watch_ != nullptr) {
    add_shards(status);
  } else if (status.contents && status.drill && status.drill->last) {
    status.store_damaged = leave_out_damage(*status.drill->last, "", *status.contents,
                                            status.store ? &status.store->times : nullptr);
  }
  return status;
}

/// It works only on request, since a status of a long history costs more than all else that an idle
/// aofd does.
void Supervisor::publish(const std::stop_token& stop) {
  std::unique_lock lock{status_mutex_};
  while (status_changed_.wait(lock, stop, [this] { return requests_ > answered_; })) {
    const std::uint64_t requests = requests_;
    lock.unlock();
    std::shared_ptr<const DaemonStatus> status;
    std::exception_ptr failure;
    try {
      status = std::make_shared<DaemonStatus>(gather());
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
    lock.lock();
    if (status) published_ = std::move(status);
    status_failure_ = failure;
    answered_ = requests;
    waiting_since_ = std::chrono::steady_clock::now();
    status_changed_.notify_all();
  }
}

std::uint64_t Supervisor::request_status() {
  const std::scoped_lock lock{status_mutex_};
  if (requests_ == answered_) waiting_since_ = std::chrono::steady_clock::now();
  status_changed_.notify_all();
  return ++requests_;
}

std::shared_ptr<const DaemonStatus> Supervisor::await_status(std::uint64_t request,
                                                             Duration patience) {
  std::unique_lock lock{status_mutex_};
  if (status_changed_.wait_until(lock, waiting_since_ + patience,
                                 [&] { return answered_ >= request; })) {
    if (status_failure_) std::rethrow_exception(status_failure_);
    return published_;
  }
  auto stale = std::make_shared<DaemonStatus>(*published_);
  stale->is_stale = true;
  return stale;
}

}  // namespace aofkit::cli
