#include "tools/aofd/archiver.h"

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/archive/directory/directory_source.h>
#include <aofkit/archive/drill/drill_record.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kRescan = 1s;
constexpr Duration kRescanAmongMany = 5s;
constexpr Duration kPauseInAsking = 500ms;
constexpr Duration kPauseInAskingAmongMany = 2s;
// If the source or the store is away for longer, what there is gets drilled.
constexpr Duration kDrillAwaitsCatchingUp = 1min;
constexpr Duration kShortestPause = 20ms;

/// Whether the last drill found that the newest data does not load, so that only history may.
bool has_failed_to_load(FileSystem& files, const DaemonSettings& settings) {
  const Path& own = settings.archive->location.dir;
  std::optional<DrillRecord> record;
  // The driller says so if the record cannot be read.
  try_quietly([&] {
    record = read_drill_record(
        files, settings.cluster ? own.parent_path() / settings.cluster->log_name() : own);
  });
  return record && std::ranges::any_of(record->faults, [](const DrillFault& fault) {
           return fault.is_of_newest && fault.is_in_content() && !fault.is_of_age();
         });
}

/// When the scheduler has most to gain from looking again.
Duration pause_for(const RewriteStatus& rewrite, Instant now, Duration longest) {
  if (rewrite.in_progress.value_or(false)) return 50ms;
  return rewrite.next_try > now ? std::min<Duration>(*rewrite.next_try - now + 1ms, longest)
                                : longest;
}

}  // namespace

Archiver::Archiver(FileSystem& files, DaemonSettings settings, Log log,
                   std::function<void()> on_fatal, const MakeSource& make_source)
    : files_(files),
      settings_(std::move(settings)),
      log_(std::move(log)),
      on_fatal_(std::move(on_fatal)),
      watcher_(
          files, [this] { return find_directory(files_, settings_); },
          settings_.replica ? Log{[](LogLevel, const std::string&) {}} : log_) {
  if (settings_.redis) scheduler_alarm_.emplace(FolderWatch::Events::names);
  if (!settings_.archive) return;
  settings_.archive->log = log_;
  settings_.archive->wakes_seldom |= settings_.is_one_of_many_servers;
  settings_.archive->keeps_history = [this] { return has_failed_to_load(files_, settings_); };
  settings_.archive->on_created = [this] {
    archive_created_.update([](std::optional<Instant>& created) { created = wall_clock().now(); });
  };
  for (ShippingOptions& store : settings_.stores) {
    store.log = log_;
    if (settings_.stores.size() > 1) {
      store.log = [log = log_, url = Path{store.url}](LogLevel level, const std::string& text) {
        log(level, fmt::format("{}: {}", url, text));
      };
    }
    store.keeps_history = settings_.archive->keeps_history;
    store.archived_until = [this] {
      const auto success = source_->status().last_success;
      return success ? std::optional{success->uptime} : std::nullopt;
    };
    shipping_.emplace_back(files, settings_.archive->location, store);
    settings_.archive->is_shipped = [this](const PartList& generation) {
      return std::ranges::all_of(
          shipping_, [&](const ShippingLoop& loop) { return loop.is_done_with(generation); });
    };
  }
  if (settings_.redis) doubts_.expect_reports();
  if (settings_.follows_sentinels()) settings_.replica->board = std::make_shared<PrimaryBoard>();
  if (make_source) {
    source_ = make_source(*settings_.archive);
  } else if (settings_.replica) {
    source_ = make_replica_source(files, *settings_.replica, *settings_.archive);
  } else {
    source_ = make_directory_source(
        files, [this] { return current_directory(); }, *settings_.archive, doubts_);
  }
  if (settings_.keeps_settings && !make_source) {
    settings_keeper_.emplace(
        files, SettingsKeeping{[this] { return server_to_ask(); }, settings_.archive->location,
                               settings_.archive->retention.keep, settings_.stores, log_});
  }
}

/// Not one that has turned out to be another server than that of the archive.
std::optional<Endpoint> Archiver::server_to_ask() const {
  if (!settings_.replica) return scheduled_.get().second.is_owner ? settings_.redis : std::nullopt;
  if (!source_->status().is_connected.value_or(false)) return std::nullopt;
  const auto& board = settings_.replica->board;
  return board ? board->term().primary : settings_.replica->primary;
}

bool Archiver::is_server_rewriting() const {
  bool is_rewriting = scheduled_.get().first.in_progress.value_or(false);
  if (const auto source = location_.get(); source && settings_.path && !is_rewriting) {
    // A dir that is closed to us shows no rewrite, and must not put the drill off for ever.
    try_quietly([&] { is_rewriting = is_being_rewritten(files_, source->dir); });
  }
  return is_rewriting;
}

Directives Archiver::server_settings() const {
  if (settings_.replica) return source_->status().server_settings;
  const auto source = location_.get();
  return source ? source->server_settings : Directives{};
}

std::optional<ArchiveContents> Archiver::contents() const {
  const std::scoped_lock lock{archive_views_mutex_};
  try {
    return contents_of(archive_views_.refresh(settings_.archive->location));
  } catch (const Error&) {
    // A part may have been replaced or dropped between the look and the reading of its end.
    archive_views_.forget();
    return contents_of(archive_views_.refresh(settings_.archive->location));
  }
}

std::string Archiver::not_ready_for_drill() const {
  const bool is_early = wall_clock().uptime() - started_.uptime < kDrillAwaitsCatchingUp;
  const bool has_caught_up = source_->status().last_success.has_value();
  bool is_empty = false;
  // The drill says why an archive cannot be read.
  if (!has_caught_up && !is_early) {
    failure_of([&] { is_empty = !contents().value_or(ArchiveContents{}).newest; });
  }
  if (!has_caught_up && (is_early || is_empty)) return "the archive to catch up";
  const auto is_catching_up = [](const ShippingLoop& loop) {
    const ShippingStatus store = loop.status();
    return !store.last_success && store.problem.empty();
  };
  return is_early && std::ranges::any_of(shipping_, is_catching_up) ? "the store to catch up" : "";
}

Location Archiver::current_directory() const {
  const auto location = location_.get();
  return location ? *location : find_directory(files_, settings_);
}

void Archiver::start() {
  poll();
  // A cluster has too many members for each to be watched; they are looked at for each status.
  if (!settings_.cluster) spawn([this](const std::stop_token& stop) { watch(stop); });
  if (settings_.follows_sentinels()) {
    sentinels_.emplace(settings_.replica->primary, *settings_.replica->board, wall_clock(), log_);
  }
  if (settings_.redis) spawn([this](const std::stop_token& stop) { schedule(stop); });
  if (source_) spawn([this](const std::stop_token& stop) { source_->run(stop); });
  if (settings_keeper_) spawn([this](const std::stop_token& stop) { settings_keeper_->run(stop); });
  for (ShippingLoop& loop : shipping_) {
    spawn([&loop](const std::stop_token& stop) { loop.run(stop); });
  }
}

void Archiver::spawn(std::function<void(const std::stop_token&)> work) {
  threads_.emplace_back([this, work = std::move(work)](const std::stop_token& stop) {
    try {
      work(stop);
    } catch (const std::exception&) {
      fatal_.update([](std::exception_ptr& fatal) { fatal = std::current_exception(); });
      on_fatal_();
    }
  });
}

void Archiver::stop() {
  // The stores' writers are the last, and stop only once the archive has its last write.
  const auto others =
      std::span{threads_}.first(threads_.size() - std::min(shipping_.size(), threads_.size()));
  for (std::jthread& thread : others) thread.request_stop();
  for (std::jthread& thread : others) thread.join();
  for (std::jthread& thread : threads_) thread.request_stop();
  threads_.clear();

  if (const std::exception_ptr fatal = fatal_.get()) std::rethrow_exception(fatal);
}

std::optional<Path> Archiver::poll() {
  const std::scoped_lock lock{watcher_mutex_};
  watcher_.poll();
  if (settings_.path && !settings_.redis) {
    watcher_.look_for_stopped_server();
    doubts_.report_silence(watcher_.is_server_stopped());
  }
  const View* const view = watcher_.view();
  location_.update([&](std::optional<Location>& location) {
    location = watcher_.is_sound() ? std::optional{view->location} : std::nullopt;
  });
  if (view == nullptr) return std::nullopt;
  return view->layout == Layout::multi_part ? view->location.aof_dir : view->location.dir;
}

void Archiver::note_first_size() {
  std::optional<ArchiveContents> contents;
  // The status says why it cannot be read.
  if (source_->status().last_success) failure_of([&] { contents = this->contents(); });
  if (!contents || contents->timeline.empty()) return;
  first_size_.update([&](std::optional<SizeSample>& sample) {
    sample = {wall_clock().now(), contents->size, contents->timeline.front().file};
  });
}

void Archiver::watch(const std::stop_token& stop) {
  FolderWatch changes{FolderWatch::Events::names};
  const std::stop_callback wake{stop, [&changes] { changes.wake(); }};
  while (!stop.stop_requested()) {
    const auto folder = poll();
    // inotify's few instances are left to the sources.
    if (folder && !settings_.is_one_of_many_servers) changes.watch(*folder);
    if (source_ && !first_size_.get()) note_first_size();
    sleep_unless_stopped(stop, kShortestPause);
    changes.wait(settings_.is_one_of_many_servers && location_.get() ? kRescanAmongMany : kRescan);
  }
}

void Archiver::schedule(const std::stop_token& stop) {
  const std::stop_callback wake{stop, [this] { scheduler_alarm_->wake(); }};
  RewriteScheduler scheduler{*settings_.redis, files_, wall_clock(), settings_.rewrite, log_};
  while (!stop.stop_requested()) {
    if (forced_.exchange(false)) scheduler.force();
    if (const auto location = location_.get()) {
      scheduler.step(*location);
      // Silence is no sign that a doubt has ended.
      const ServerStatus& server = scheduler.server_status();
      if (server.doubt || server.problem.empty()) doubts_.report(server.doubt);
      doubts_.report_silence(!server.problem.empty());
    }
    scheduled_.update([&scheduler](auto& status) {
      status = {scheduler.rewrite_status(), scheduler.server_status()};
    });
    scheduler_alarm_->wait(
        pause_for(scheduler.rewrite_status(), wall_clock().now(),
                  settings_.is_one_of_many_servers ? kPauseInAskingAmongMany : kPauseInAsking));
  }
}

void Archiver::force_rewrite() {
  if (settings_.replica) return source_->force_rewrite();
  if (!settings_.redis) {
    return log_(LogLevel::warning,
                "SIGUSR1 is ignored: without --redis there is no server to ask for a rewrite");
  }
  forced_ = true;
  scheduler_alarm_->wake();
}

DaemonStatus Archiver::status() {
  poll();
  DaemonStatus status{.started = started_};
  {
    const std::scoped_lock lock{watcher_mutex_};
    status.directory = watcher_.status();
  }
  if (settings_.redis) {
    std::tie(status.rewrite, status.server) = scheduled_.get();
  } else if (const auto& view = status.directory.view; view && !settings_.replica) {
    status.rewrite = rewrite_status_shown_by(view->manifest);
    status.rewrite.failures = status.directory.failed_rewrites;
  }
  if (source_) {
    status.archive = source_->status();
    status.rewrite = status.archive->rewrite.value_or(status.rewrite);
    if (settings_keeper_) {
      std::ranges::move(settings_keeper_->warnings(), std::back_inserter(status.archive->warnings));
    }
    const Location& archive = settings_.archive->location;
    const auto failure = failure_of([&] {
      status.contents = contents();
      status.archive_free_bytes = files_.free_space(archive.dir);
    });
    if (failure) status.why_no_contents = failure->what();
    status.archive_created = archive_created_.get();
    status.archive_dir = archive.dir;
    status.retention = settings_.archive->retention;
    if (status.contents) {
      status.archive_growth = growth_of(*status.contents, first_size_.get(), wall_clock().now());
    }
  }
  // The base's own time survives a restart. An adopted single file comes from no rewrite.
  if (const View* const view = status.whole_view();
      view != nullptr && view->base() != nullptr && !view->base()->is_legacy) {
    status.rewrite.last_success = view->base()->info->modified;
  }
  for (const ShippingLoop& loop : shipping_) {
    status.stores.push_back({loop.status()});
    status.store_max_lag = settings_.stores.front().max_lag;
  }

  status.now = read_clocks(wall_clock());
  for (StoreStatus& store : status.stores) {
    // A look that hangs must not leave its last findings standing.
    if (store.looked_at < status.now.uptime - 2 * status.store_max_lag) store.times = {};
  }
  return status;
}

}  // namespace aofkit::cli
