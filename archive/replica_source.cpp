#include <thread>

#include <aofkit/aofdir/io/sleep.h>
#include <aofkit/aofdir/scratch_load.h>
#include <aofkit/archive/compactor.h>
#include <aofkit/archive/replica_session.h>
#include <aofkit/archive/replica_source.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;
using Steady = std::chrono::steady_clock;

constexpr Duration kTick = 100ms;
constexpr BackoffSettings kReconnectBackoff{.threshold = 1, .first_delay = 100ms, .cap = 10s};

/// What no reconnection can mend.
struct Unsuitable : Error {
  explicit Unsuitable(const Error& error) : Error(error) {}
};

class ReplicaSource final : public ArchiveSource {
 public:
  ReplicaSource(FileSystem& files, ReplicaOptions replica, ArchiveOptions options)
      : files_(files),
        replica_(std::move(replica)),
        options_(std::move(options)),
        reconnect_(*options_.clock, kReconnectBackoff) {
    const bool rewrites = !replica_.rewrite.trigger.is_off();
    if (rewrites) scratch_program(replica_.compaction.scratch);
    open_archive();
    const PrivateFolder folder{
        archive_->directory().path_of(scratch_folder_name(options_.location.name))};
    if (rewrites) scratch_ = scratch_version(folder, replica_.compaction.scratch);
  }

  void run(const std::stop_token& stop) override {
    while (!stop.stop_requested()) {
      try {
        if (reconnect_.allows_try()) {
          replicate(stop);
        } else {
          if (archive_) look_after_archive();
          sleep_unless_stopped(stop, kTick);
        }
      } catch (const Stopped&) {
        break;
      } catch (const Unsuitable&) {
        throw;
      } catch (const Error& error) {
        recover_from(error);
      }
    }
    compactor_.reset();
    if (archive_) archive_->sync();
  }

  [[nodiscard]] ArchiveStatus status() const override { return status_.get(); }
  void force_rewrite() override { forced_ = true; }

 private:
  void open_archive() {
    archive_.emplace(files_, options_);
    compactor_.emplace(*archive_, replica_.rewrite, replica_.compaction);
  }

  void look_after_archive() {
    compactor_->step(forced_);
    archive_->maintain();
    status_.update([this](ArchiveStatus& status) { status.rewrite = compactor_->status(); });
  }

  void recover_from(const Error& error) {
    // The link's errors name no file.
    if (archive_ && !error.context().file.empty()) {
      compactor_.reset();
      archive_->abandon();
      archive_.reset();
    }
    reconnect_.record_failure();
    options_.log(LogLevel::error, fmt::format("{}; reconnecting in {}", error.what(),
                                              format_duration(reconnect_.delay())));
    status_.update([&error](ArchiveStatus& status) {
      status.problem = error.what();
      status.is_connected = false;
      status.lag_bytes.reset();
    });
  }

  /// A user who may only replicate cannot ask for `INFO`; compaction then makes the same check
  /// itself.
  void check_scratch_suits(Client& client) {
    std::optional<ServerVersion> primary;
    if (const Reply reply = client.call({"INFO", "server"}); !reply.is_error) {
      attempt([&] { primary = version_in(ServerInfo{reply.text}); });
    }
    if (!scratch_ || !primary) return;
    try {
      if (!scratch_->can_read(primary->rdb())) {
        throw Error(
            ErrorKind::refused,
            fmt::format("the scratch server, {}, cannot read the snapshots of the primary, {}",
                        scratch_->name(), primary->name()),
            {.advice = "name a matching server with --redis-server, or switch rewrites off with "
                       "--auto-aof-rewrite-percentage 0"});
      }
      if (!replica_.compaction.allow_newer_rdb) require_no_newer(scratch_->rdb(), primary->rdb());
    } catch (const Error& error) {
      // After an upgrade of the primary, archiving matters more than compacting.
      if (!has_streamed_) throw Unsuitable{error};
      options_.log(LogLevel::error, error.what());
    }
  }

  void replicate(const std::stop_token& stop) {
    if (!archive_) open_archive();
    Client client{replica_.primary, std::min<Duration>(replica_.timeout, 5s)};
    check_scratch_suits(client);
    // No listening port is announced. Sentinel then finds no server to ask, and so never promotes
    // this one.
    client.require({"REPLCONF", "capa", "eof", "capa", "psync2"});
    Connection& link = client.connection();
    auto last_sent = Steady::now();
    const auto keep_alive = [&](ByteCount /*done*/, ByteCount /*total*/) {
      if (stop.stop_requested()) throw Stopped{};
      if (Steady::now() - last_sent < 1s) return;
      link.send("\n");
      last_sent = Steady::now();
    };
    ReplicaSession session{
        *archive_,
        {[this] { compactor_->cancel(); }, [this] { look_after_archive(); }, keep_alive}};
    link.send(session.request());
    stream(link, session, stop);
  }

  void stream(Connection& link, ReplicaSession& session, const std::stop_token& stop) {
    auto last_heard = Steady::now();
    Steady::time_point last_ack;
    Steady::time_point last_asked;
    std::optional<Steady::time_point> streaming_since;
    while (!stop.stop_requested()) {
      const std::string_view bytes = link.receive(kTick);
      bool is_asked = false;
      if (bytes.empty()) {
        if (Steady::now() - last_heard > replica_.timeout) time_out(link, session, last_heard);
        session.idle();
      } else {
        is_asked = session.take(bytes);
        last_heard = Steady::now();
      }
      if (!session.is_streaming()) continue;
      const auto now = Steady::now();
      if (!streaming_since) streaming_since = now;
      if (now - *streaming_since > 5s) reconnect_.record_success();
      if (is_asked) last_asked = now;
      // Often while a client may be waiting for a sync, or the primary for the first one after a
      // snapshot.
      const bool is_awaited = now - last_asked < 2s;
      if (is_asked || now - last_ack >= (is_awaited ? kTick : Duration{1s})) {
        link.send(session.acknowledgement());
        last_ack = now;
      }
      note_success();
      // With nobody waiting, a pause lets the stream arrive in large pieces, which cost far less.
      if (!is_awaited && !bytes.empty() && bytes.size() < 64 * kKiB) {
        std::this_thread::sleep_for(2ms);
      }
    }
  }

  [[noreturn]] void time_out(Connection& link, ReplicaSession& session,
                             Steady::time_point last_heard) {
    if (session.is_streaming()) {
      // The idle notes of this silence were wrong if the primary went on without us.
      const Instant now = options_.clock->now();
      archive_->roll_back();
      archive_->record_gap(
          {second_of(now - std::chrono::ceil<Duration>(Steady::now() - last_heard)) + 1s,
           second_of(now)});
    }
    link.fail(fmt::format("timed out: the primary has sent nothing for {}",
                          format_duration(replica_.timeout)));
  }

  void note_success() {
    has_streamed_ = true;
    status_.update([this](ArchiveStatus& status) {
      status.problem.clear();
      status.is_connected = true;
      status.lag_bytes = archive_->staged();
      status.last_success = options_.clock->now();
    });
  }

  FileSystem& files_;
  ReplicaOptions replica_;
  ArchiveOptions options_;
  Backoff reconnect_;
  std::optional<ServerVersion> scratch_;
  std::optional<ArchiveWriter> archive_;
  std::optional<Compactor> compactor_;
  bool has_streamed_ = false;
  std::atomic<bool> forced_ = false;
  Guarded<ArchiveStatus> status_;
};

}  // namespace

std::unique_ptr<ArchiveSource> make_replica_source(FileSystem& files, const ReplicaOptions& replica,
                                                   const ArchiveOptions& options) {
  return std::make_unique<ReplicaSource>(files, replica, options);
}

}  // namespace aofkit
