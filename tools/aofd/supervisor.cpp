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
  for (const ShippingOptions& store : settings.stores) {
    subject.store_urls.push_back(store.url);
    subject.store_access = store.access;
    subject.store_delay = std::max(store.max_lag, store.idle_interval + store.interval);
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
  for (std::size_t store = 0; watch_ != nullptr && store < settings_.stores.size(); ++store) {
    departed_watches_.emplace_back(
        [this, store](const std::stop_token& stop) { look_at_departed_stores(store, stop); });
  }
}

/// Older rules keep more, and never less.
std::optional<TierRules> Supervisor::rules_for(std::size_t store, const std::string& member,
                                               const StoreAccess& access) {
  const ShippingOptions& whole = settings_.stores[store];
  SharedRules& shared = shared_rules_.at(store);
  // No member's shipping waits for another's reading.
  const std::unique_lock lock{shared.mutex, std::try_to_lock};
  if (!lock) return std::nullopt;
  if (!shared.rules || wall_clock().uptime() >= shared.good_until) {
    const HistoryReader history = open_history(files_, whole.url, {.store = {access}});
    if (!history.is_cluster()) throw Error(ErrorKind::failed, "the cluster's log is not there");
    shared.rules = MemberRules{history, whole.tiers, wall_clock().now()};
    shared.good_until = wall_clock().uptime() + 30 * whole.interval;
  }
  return shared.rules->of(member);
}

DaemonSettings Supervisor::settings_of(const std::string& member) {
  DaemonSettings settings = settings_;
  if (settings.replica) settings.replica->compactions = &compactions_;
  if (member.empty()) return settings;
  settings.archive->location = location_in(settings_.archive->location.dir / member);
  for (std::size_t index = 0; index < settings.stores.size(); ++index) {
    ShippingOptions& store = settings.stores[index];
    // The window in the store ends with the member that is furthest behind, however idle that is.
    store.idle_interval = store.interval;
    store.look_interval = std::chrono::seconds{5};
    for (std::string* const url : {&store.url, &store.other_url}) {
      if (!url->empty()) *url = url->substr(0, url->find_last_not_of('/') + 1) + '/' + member;
    }
    if (!Share::of_log(member)) {
      store.witness = fmt::format("../{}/{}", settings_.cluster->log_name(), kStoreRoot);
    }
    // It holds no data, and without it no window could be shown to someone who has no key.
    if (Share::of_log(member)) store.recipients.clear();
    if (!store.tiers.is_set()) continue;
    store.rules_of_cluster = [this, index, member](const StoreAccess& access) {
      return rules_for(index, member, access);
    };
  }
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
  for (const ShippingOptions& store : settings_.stores) {
    const bool has_an_end = remembers && store.keep && !store.tiers.is_set();
    remembers = has_an_end ? std::max(remembers, store.keep) : std::nullopt;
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
  bool has_all = true;
  for (const ShippingOptions& store : settings.stores) {
    has_all = ShippingLoop{files_, settings.archive->location, store}.ship_once() && has_all;
  }
  return has_all;
}

/// Nothing ships to the store of a shard that has left, but earlier seconds need it.
void Supervisor::look_at_departed_stores(std::size_t index, const std::stop_token& stop) {
  using namespace std::chrono_literals;
  StoreAccess access = settings_.stores[index].access;
  access.keep_going = [&stop] {
    if (stop.stop_requested()) throw Error(ErrorKind::failed, "aofd is stopping");
  };
  const Duration pause = std::clamp<Duration>(settings_.stores[index].interval, 2s, 1min);
  for (sleep_unless_stopped(stop, pause); !stop.stop_requested();
       sleep_unless_stopped(stop, pause)) {
    std::map<std::string, DepartedStore> known = departed_stores_.at(index).get();
    std::map<std::string, DepartedStore> found;
    const Archivers archivers = of_shards_.get();
    for (const std::string& name : watch_->shard_names()) {
      if (archivers.contains(name)) continue;
      DepartedStore& store = found[name] = known[name];
      if (wall_clock().uptime() < store.next_look) continue;
      store = {.next_look = wall_clock().uptime() + 360 * settings_.stores[index].interval};
      if (const auto failure = failure_of([&] {
            store.times =
                read_store_back(*open_store(files_, settings_of(name).stores[index].url, access),
                                std::nullopt)
                    .times;
          })) {
        store = {.problem = failure->what()};
      }
    }
    departed_stores_.at(index).update([&found](auto& all) { all = std::move(found); });
  }
}

void Supervisor::stop() {
  drills_.request_stop();
  departed_watches_.clear();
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
  // Each is by shard: the archives, and then each store.
  std::vector<ShardTimesByName> listed(1 + status.stores.size());
  std::vector<ShardTimesByName> sound = listed;
  const auto add = [&](const std::string& name, std::optional<ArchiveContents>& contents,
                       std::span<StoreStatus> stores) {
    ArchiveContents none;
    ArchiveContents& own = contents ? *contents : none;
    const auto note_in = [&](std::vector<ShardTimesByName>& all) {
      all.front()[name] = own.times;
      for (std::size_t index = 0; index < stores.size(); ++index) {
        all[1 + index][name] = stores[index].times;
      }
    };
    note_in(listed);
    if (status.drill->last) leave_out_damage(*status.drill->last, name, own, stores);
    note_in(sound);
  };
  for (ShardStatus& shard : status.shards) {
    if (shard.own) add(shard.standing.record.name, shard.own->contents, shard.own->stores);
  }
  std::vector<std::map<std::string, DepartedStore>> departed;
  departed.reserve(status.stores.size());
  for (std::size_t index = 0; index < status.stores.size(); ++index) {
    departed.push_back(departed_stores_.at(index).get());
  }
  for (const std::string& name : watch_->shard_names()) {
    if (listed.front().contains(name)) continue;
    const auto warn = [&](const std::string& problem) {
      if (!problem.empty()) status.warnings.push_back(fmt::format("{}: {}", name, problem));
    };
    std::optional<ArchiveContents> contents;
    const auto failure = failure_of([&] {
      contents = contents_of(
          pin_view(files_, location_in(status.archive_dir / name), {.holds_files = false}));
    });
    if (failure) warn(failure->what());
    std::vector<StoreStatus> stores(status.stores.size());
    for (std::size_t index = 0; index < stores.size(); ++index) {
      warn(departed[index][name].problem);
      stores[index].times = departed[index][name].times;
    }
    add(name, contents, stores);
  }

  const bool has_faults = status.drill->last && !status.drill->last->faults.empty();
  status.cluster = watch_->window(sound.front());
  if (status.contents && has_faults) {
    status.contents->damaged =
        without(watch_->window(listed.front()).restorable, status.cluster->restorable);
  }
  for (std::size_t index = 0; index < status.stores.size(); ++index) {
    StoreStatus& store = status.stores[index];
    const TimeSet logged = store.times.restorable;
    if (logged.empty()) continue;
    const SharedWindow shared = watch_->window(sound[1 + index], logged.back().to);
    // The store's log has every sample that this one has, though tiers have thinned its own times.
    const TimeSet sampled = united(logged, seconds_among(shared.kept));
    store.times = {common_seconds(shared.restorable, sampled), {}, spans_of(shared.kept)};
    if (!has_faults) continue;
    store.damaged = without(
        common_seconds(watch_->window(listed[1 + index], logged.back().to).restorable, sampled),
        store.times.restorable);
  }
}

void Supervisor::add_shards(DaemonStatus& status) {
  const Archivers archivers = of_shards_.get();
  for (ShardStanding& standing : watch_->shards()) {
    const auto archiver = archivers.find(standing.record.name);
    ShardStatus& shard = status.shards.emplace_back(ShardStatus{std::move(standing)});
    if (archiver != archivers.end()) shard.own = archiver->second->status();
  }
  for (StoreStatus& store : status.stores) {
    store.url.resize(store.url.rfind('/'));
    store.is_encrypted = !settings_.stores.front().recipients.empty();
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
    leave_out_damage(*status.drill->last, "", *status.contents, status.stores);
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
