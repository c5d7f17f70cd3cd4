#include <algorithm>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/archive/replica/compactor.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/archive/replica/primary_watch.h>
#include <aofkit/archive/replica/replica_link.h>
#include <aofkit/archive/replica/replica_source.h>
#include <aofkit/archive/replica/server_choice.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/writer/maintenance.h>
#include <aofkit/archive/writer/skew_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr BackoffSettings kReconnectBackoff{.threshold = 1, .first_delay = 100ms, .cap = 10s};

/// What no reconnection can mend.
struct Unsuitable : Error {
  explicit Unsuitable(const Error& error) : Error(error) {}
};

/// aofd could sync, and had better not.
struct HeldBack : Error {
  explicit HeldBack(const std::string& why)
      : Error(ErrorKind::refused, why + "; SIGUSR1 makes aofd go ahead regardless",
              {.origin = Origin::source}) {}
};

/// The generation that the link was feeding has been given up.
struct NeedsNewBase : Error {
  NeedsNewBase()
      : Error(ErrorKind::damaged, "the current generation is damaged",
              {.origin = Origin::archive}) {}
};

class ReplicaSource final : public ArchiveSource {
 public:
  ReplicaSource(FileSystem& files, ReplicaOptions replica, ArchiveOptions options)
      : files_(files),
        replica_(std::move(replica)),
        options_(std::move(options)),
        reconnect_(*options_.clock, kReconnectBackoff),
        gate_(*options_.clock),
        maintenance_(files, options_),
        choice_(replica_.primary, replica_.board.get(), replica_.full_syncs, *options_.clock) {
    // Whoever keeps a board knows better how the server stands, and a cluster's also sees stalls.
    if (!options_.is_of_a_shard) watch_.emplace(*options_.clock, doubts_, !replica_.board);
    const bool rewrites = !replica_.rewrite->get().trigger.is_off();
    if (rewrites) find_scratch_program(replica_.compaction.scratch);
    open_archive();
    if (rewrites) identify_scratch();
  }

  void run(const std::stop_token& stop) override {
    maintenance_.start();
    while (!stop.stop_requested()) {
      try {
        with_origin(Origin::archive, [&] { round(stop); });
      } catch (const Stopped&) {
        choice_.end_turn();
      } catch (const Unsuitable&) {
        throw;
      } catch (const Error& error) {
        recover_from(error);
      }
    }
    choice_.end_turn();
    compactor_.reset();
    if (archive_) archive_->sync();
  }

  [[nodiscard]] ArchiveStatus status() const override {
    ArchiveStatus status = maintenance_.with_own_reports(status_.get());
    status.doubt = doubts_.reason();
    if (replica_.board && status.doubt.empty()) status.doubt = replica_.board->problem();
    return status;
  }

  void force_rewrite() override { forced_ = true; }

 private:
  void round(const std::stop_token& stop) {
    if (watch_) watch_->note_link_ended();
    if (choice_.refresh()) reconnect_.record_success();
    std::stop_source link_ends;
    const auto end_link = [&link_ends] { link_ends.request_stop(); };
    const std::stop_callback on_stop{stop, end_link};
    const std::stop_callback on_failover{choice_.term_ended(), end_link};
    is_overruled_ = is_held_back_ && forced_.exchange(false);
    if (reconnect_.allows_try() || is_overruled_) return replicate(link_ends);
    if (archive_) look_after_archive();
    sleep_unless_stopped(link_ends.get_token(), 100ms);
  }

  void open_archive() {
    archive_.emplace(files_, options_);
    // A new compactor finds only the failures in a row.
    if (const auto last = status_.get().rewrite) {
      earlier_failures_ = last->failures - last->consecutive_failures;
    }
    compactor_.emplace(*archive_, replica_.rewrite, replica_.compaction, replica_.compactions);
  }

  void identify_scratch() {
    try {
      scratch_ = identify_scratch_program(
          replica_.compaction.scratch,
          archive_->directory().path_of(scratch_folder_name(options_.location.name)));
    } catch (const Error& error) {
      // aofd must start on a full disk, since its retention is what makes room.
      if (!is_full_disk(error)) throw;
    }
  }

  void look_after_archive() {
    if (maintenance_.tend(*archive_)) throw NeedsNewBase{};
    if (replica_.board) doubts_.report(replica_.board->doubt());
    doubts_.apply_to(*archive_);
    if ((!is_held_back_ || !forced_) && compactor_->step(forced_)) maintenance_.suspect_damage();
    status_.update([this](ArchiveStatus& status) {
      status.rewrite = compactor_->status();
      status.rewrite->failures += earlier_failures_;
    });
  }

  void replicate(std::stop_source& link_ends) {
    if (!archive_) open_archive();
    maintenance_.tend(*archive_);
    choice_.disown_deposed(*archive_);
    const Duration patience = std::min<Duration>(replica_.timeout, 5s);
    Client client = with_origin(Origin::source, [&] {
      return Client{choice_.primary(), patience};
    });
    const auto info = ask_about(client);
    choice_.require_role(client, info);
    if (watch_) watch_->follow(choice_.primary(), info.has_value());
    if (info) learn_from(client, *info);
    archive_->name_source({choice_.primary().label(), info ? version_text(*info) : ""});
    archive_->record_any_step();
    // Only a snapshot can take the archive past a command that it cannot hold.
    if (is_stuck_) archive_->commit("", std::nullopt);
    is_stuck_ = false;
    if (require_worthwhile(info) != SyncOutlook::Kind::full) {
      choice_.end_turn();
    } else if (!choice_.has_turn()) {
      note_pause("it waits for the full sync of another shard to end");
      return choice_.await_turn(link_ends.get_token());
    } else if (auto replica =
                   info ? choice_.replica_for_full_sync(*info, patience) : std::nullopt) {
      options_.log(LogLevel::info, "taking the full sync from a replica, to spare the primary");
      return stream_from(*replica, info, link_ends, [&] {
        gate_.note_streaming();
        if (choice_.is_done_with_replica(*archive_)) link_ends.request_stop();
      });
    }
    stream_from(client, info, link_ends, [this] { note_success(); });
    note_pause("it is moving to another primary");
  }

  void stream_from(Client& client, const std::optional<ServerInfo>& info,
                   const std::stop_source& link_ends, const std::function<void()>& on_streaming) {
    const std::stop_token stop = link_ends.get_token();
    introduce(client, info);
    Connection& link = client.connection();
    ReplicaSession session{*archive_,
                           {.on_full_sync = [this](const std::string& id) { begin_full_sync(id); },
                            .before_snapshot = [this] { compactor_->cancel(); },
                            .after_snapshot =
                                [this] {
                                  choice_.end_turn();
                                  hold_scratch_against_snapshot();
                                },
                            .between_batches = [this] { look_after_archive(); },
                            .tick = keep_alive(link, stop)}};
    link.send(session.request());
    streaming_since_.reset();
    try {
      pump(link, session, replica_.timeout, options_.wakes_seldom, stop, [&] {
        if (replica_.board) replica_.board->report(session.position().text());
        if (watch_) watch_->note_streaming(session.position().offset, session.received());
        on_streaming();
      });
    } catch (const Error& error) {
      if (is_full_disk(error)) lacked_room_for_ = session.snapshot_size();
      throw;
    }
  }

  void learn_from(Client& client, const ServerInfo& info) {
    if (const std::int64_t microseconds = info.number("server_time_usec"); microseconds > 0) {
      const Instant theirs{Duration{microseconds / 1000}};
      skew_.note(std::chrono::round<std::chrono::seconds>(theirs - options_.clock->now()),
                 options_.log);
      status_.update([this](ArchiveStatus& status) { status.clock_skew = skew_.skew(); });
    }
    const Directives settings = shaping_settings(client);
    compactor_->inherit(settings);
    status_.update([&settings](ArchiveStatus& status) { status.server_settings = settings; });
    if (const auto primary = released_version_in(info)) hold_scratch_against(primary->rdb(), true);
  }

  /// A development build, and a primary that may not be asked, show their format only now.
  void hold_scratch_against_snapshot() {
    if (const auto version =
            rdb_version_of(pin_view(files_, options_.location, {.holds_files = false}).base())) {
      hold_scratch_against(*version, false);
    }
  }

  void hold_scratch_against(RdbVersion primary, bool may_give_up) {
    try {
      if (scratch_) require_suitable(*scratch_, primary, replica_.compaction.allow_newer_rdb);
    } catch (const Error& error) {
      // Once it has begun, as after an upgrade of the primary, archiving matters more.
      // So do the other shards of a cluster.
      if (may_give_up && !has_streamed_ && !options_.is_of_a_shard) throw Unsuitable{error};
      options_.log(LogLevel::error, error.what());
    }
  }

  SyncOutlook::Kind require_worthwhile(const std::optional<ServerInfo>& info) {
    const Manifest& manifest = archive_->directory().manifest();
    SyncOutlook outlook = outlook_for(info, ReplicationPosition::parse(archive_->position()));
    outlook.free_space = files_.free_space(options_.location.aof_dir);
    if (manifest.base) outlook.last_base_size = archive_->size_of(*manifest.base);
    if (outlook.kind == SyncOutlook::Kind::full) require_not_replaced(outlook.primary_id);
    if (const std::string obstacle = gate_.obstacle(outlook); !obstacle.empty() && !is_overruled_) {
      throw HeldBack{obstacle};
    }
    is_held_back_ = false;
    return outlook.kind;
  }

  void require_not_replaced(const std::string& id) {
    const auto replaced = last_incr_keys(archive_->directory().manifest()).replaced_ids;
    const auto position = ReplicationPosition::parse(archive_->position());
    if (is_overruled_ || std::ranges::count(replaced, id) == 0 ||
        (position && position->id == id)) {
      return;
    }
    throw HeldBack{
        fmt::format("{} has been replaced as primary: the archive has followed the server that "
                    "took over from it",
                    choice_.primary().label())};
  }

  void begin_full_sync(const std::string& id) {
    gate_.note_begun(id);
    require_not_replaced(id);
  }

  void note_success() {
    const Duration uptime = options_.clock->uptime();
    if (!streaming_since_) streaming_since_ = uptime;
    if (uptime - *streaming_since_ > 5s) reconnect_.record_success();
    gate_.note_streaming();
    choice_.note_primary_streams();
    has_streamed_ = true;
    status_.update([&](ArchiveStatus& status) {
      status.problem.clear();
      status.is_connected = true;
      status.lag_bytes = archive_->staged();
      status.last_success = {options_.clock->now(), uptime};
    });
  }

  void note_pause(const std::string& why) {
    status_.update([&why](ArchiveStatus& status) {
      status.problem = why;
      status.is_connected = false;
    });
  }

  void recover_from(const Error& error) {
    choice_.end_turn();
    const bool was_held_back =
        std::exchange(is_held_back_, dynamic_cast<const HeldBack*>(&error) != nullptr);
    const bool is_unfaithful = dynamic_cast<const Unfaithful*>(&error) != nullptr;
    is_stuck_ = is_stuck_ || is_unfaithful;
    if (is_unfaithful || dynamic_cast<const NeedsNewBase*>(&error) != nullptr) gate_.note_wasted();
    gate_.note_ended(std::exchange(lacked_room_for_, 0));
    if (archive_ && error.context().origin == Origin::archive) {
      compactor_.reset();
      options_.was_there = !archive_->was_deleted();
      archive_->abandon();
      archive_.reset();
    }
    reconnect_.record_failure();
    if (!is_held_back_) {
      last_failure_ = error.what();
      options_.log(LogLevel::error, fmt::format("{}; reconnecting in {}", error.what(),
                                                format_duration(reconnect_.delay())));
    } else if (!was_held_back) {
      options_.log(LogLevel::error, error.what());
    }
    status_.update([&](ArchiveStatus& status) {
      status.problem = error.what();
      if (is_held_back_ && !last_failure_.empty()) {
        status.problem += "; before that: " + last_failure_;
      }
      status.is_connected = false;
      status.lag_bytes.reset();
    });
  }

  FileSystem& files_;
  ReplicaOptions replica_;
  ArchiveOptions options_;
  Backoff reconnect_;
  FullSyncGate gate_;
  std::optional<ScratchProgram> scratch_;
  std::optional<ArchiveWriter> archive_;
  std::optional<Compactor> compactor_;
  ArchiveMaintenance maintenance_;
  SourceDoubts doubts_;
  ServerChoice choice_;
  std::optional<PrimaryWatch> watch_;
  SkewWarning skew_;
  std::optional<Duration> streaming_since_;
  std::string last_failure_;
  ByteCount lacked_room_for_ = 0;
  std::uint64_t earlier_failures_ = 0;
  bool has_streamed_ = false;
  bool is_stuck_ = false;
  bool is_held_back_ = false;
  bool is_overruled_ = false;
  std::atomic<bool> forced_ = false;
  Guarded<ArchiveStatus> status_;
};

}  // namespace

std::unique_ptr<ArchiveSource> make_replica_source(FileSystem& files, const ReplicaOptions& replica,
                                                   const ArchiveOptions& options) {
  return std::make_unique<ReplicaSource>(files, replica, options);
}

}  // namespace aofkit
