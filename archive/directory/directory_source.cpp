#include <thread>

#include <sys/utsname.h>

#include <aofkit/aofdir/io/folder_watch.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/directory/directory_mirror.h>
#include <aofkit/archive/directory/directory_source.h>
#include <aofkit/archive/writer/maintenance.h>
#include <aofkit/core/origin.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// Batches this far apart cost little beside the server's own work.
constexpr Duration kBatchInterval = 20ms;
constexpr Duration kRescanInterval = 250ms;
constexpr Duration kRescanIntervalAmongMany = 1s;

std::string host_name() {
  utsname system{};
  return ::uname(&system) == 0 ? system.nodename : "";
}

class DirectorySource final : public ArchiveSource {
 public:
  DirectorySource(FileSystem& files, std::function<Location()> find_source,
                  const ArchiveOptions& options, SourceDoubts& doubts)
      : files_(files),
        find_source_(std::move(find_source)),
        options_(options),
        doubts_(doubts),
        archive_(std::in_place, files, options),
        maintenance_(files, options) {}

  void run(const std::stop_token& stop) override {
    const std::stop_callback wake{stop, [this] {
                                    names_.wake();
                                    writes_.wake();
                                  }};
    maintenance_.start();
    Duration retry_delay = kRescanInterval;
    for (bool is_last_round = false; !is_last_round;) {
      is_last_round = stop.stop_requested();
      try {
        if (mirror_ || !is_last_round) with_origin(Origin::archive, [&] { round(stop); });
        retry_delay = kRescanInterval;
      } catch (const Stopped&) {
        archive_->roll_back();
        break;
      } catch (const Error& error) {
        const bool may_last = recover_from(error);
        sleep_unless_stopped(stop, may_last
                                       ? std::exchange(retry_delay, doubled(retry_delay, 1, 4s))
                                       : kRescanInterval);
      }
    }
    if (archive_) archive_->sync();
  }

  [[nodiscard]] ArchiveStatus status() const override {
    return maintenance_.with_own_reports(status_.get());
  }

 private:
  void round(const std::stop_token& stop) {
    if (!archive_) archive_.emplace(files_, options_);
    if (maintenance_.tend(*archive_)) mirror_.reset();
    if (!mirror_) archive_->record_any_step();
    doubts_.apply_to(*archive_);
    if (!mirror_) attach(stop);
    writes_.watch(source_->aof_dir);
    names_.watch(source_->aof_dir);
    const ClockReading started = read_clocks(*options_.clock);
    const std::string problem = mirror_->step(!doubts_.is_silent());
    report(problem, true);
    status_.update([&](ArchiveStatus& status) {
      status.clock_skew = mirror_->skew();
      if (!problem.empty()) return;
      status.last_success = started;
      status.lag_bytes = 0;
    });
    if (stop.stop_requested()) return;
    // A new manifest cuts the pause short, since a small rewrite is over in a moment. The waits end
    // on round times, so that a batch seldom spans two seconds.
    names_.wait(until_next(kBatchInterval));
    writes_.wait(until_next(options_.wakes_seldom && writes_.is_watching()
                                ? kRescanIntervalAmongMany
                                : kRescanInterval));
  }

  void attach(const std::stop_token& stop) {
    source_ = with_origin(Origin::source, find_source_);
    report("it has not caught up with its source yet", false);
    archive_->name_source({host_name() + ':' + source_->dir.string()});
    // A stop lets a short copy finish, so that a clean stop leaves nothing behind.
    mirror_.emplace(files_, *source_, *archive_,
                    [&stop, deadline = std::optional<Duration>{}, this]() mutable {
                      if (stop.stop_requested() && !deadline) {
                        deadline = options_.clock->uptime() + 1s;
                      }
                      if (deadline && options_.clock->uptime() > *deadline) throw Stopped{};
                    });
  }

  [[nodiscard]] Duration until_next(Duration interval) const {
    return interval - options_.clock->now().time_since_epoch() % interval;
  }

  /// Lets go of the source's files, which may be unlinked ones that take room on the server's disk.
  /// Returns whether the fault is of a kind that lasts.
  bool recover_from(const Error& error) {
    mirror_.reset();
    // A batch that the source broke off must be taken back, which opening the archive anew does.
    const bool reopens =
        error.context().origin == Origin::archive || (archive_ && archive_->in_batch());
    if (archive_) position_ = archive_->position();
    if (reopens && archive_) {
      options_.was_there = !archive_->was_deleted();
      archive_->abandon();
      archive_.reset();
    }
    report(error.what(), true);
    return reopens || error.kind() == ErrorKind::damaged;
  }

  void report(const std::string& problem, bool is_news) {
    std::optional<ByteCount> behind;
    if (!problem.empty() && source_) {
      try_quietly([&] {
        behind =
            bytes_behind(View::pin(files_, *source_), archive_ ? archive_->position() : position_);
      });
    }
    if (is_news && std::exchange(last_logged_, problem) != problem) {
      options_.log(
          problem.empty() ? LogLevel::info : LogLevel::error,
          problem.empty() ? "the archive has caught up" : "archiving is held up: " + problem);
    }
    status_.update([&](ArchiveStatus& status) {
      if (is_news || status.problem.empty()) status.problem = problem;
      if (behind) status.lag_bytes = behind;
    });
  }

  FileSystem& files_;
  std::function<Location()> find_source_;
  ArchiveOptions options_;
  SourceDoubts& doubts_;
  std::optional<ArchiveWriter> archive_;
  ArchiveMaintenance maintenance_;
  std::optional<Location> source_;
  std::optional<DirectoryMirror> mirror_;
  std::string position_;
  std::string last_logged_ = "starting";
  FolderWatch names_{FolderWatch::Events::names};
  FolderWatch writes_{FolderWatch::Events::names_and_writes};
  Guarded<ArchiveStatus> status_;
};

}  // namespace

std::unique_ptr<ArchiveSource> make_directory_source(FileSystem& files,
                                                     std::function<Location()> find_source,
                                                     const ArchiveOptions& options,
                                                     SourceDoubts& doubts) {
  return std::make_unique<DirectorySource>(files, std::move(find_source), options, doubts);
}

}  // namespace aofkit
