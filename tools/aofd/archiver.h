#pragma once

#include <atomic>
#include <deque>
#include <thread>

#include <aofkit/aofdir/io/folder_watch.h>
#include <aofkit/archive/store/settings/settings_keeper.h>
#include <aofkit/archive/writer/source_doubts.h>

#include "tools/aofd/settings.h"
#include "tools/aofd/watcher.h"

namespace aofkit::cli {

/// All that aofd does for one server or one member of a cluster, with or without an archive. The
/// watcher, the scheduler, the source and the shipping each have a thread, so that
/// none waits for another's disk or socket.
class Archiver {
 public:
  using MakeSource = std::function<std::unique_ptr<ArchiveSource>(const ArchiveOptions&)>;

  /// Throws if the archive cannot be had. `on_fatal` is called, from any thread, if the daemon must
  /// stop.
  Archiver(FileSystem& files, DaemonSettings settings, Log log, std::function<void()> on_fatal,
           const MakeSource& make_source = {});

  void start();
  /// Waits for the threads, and throws what made one of them give up.
  void stop();

  void force_rewrite();

  /// Why it is too early for a drill of its archive; empty if it is not.
  [[nodiscard]] std::string not_ready_for_drill() const;
  [[nodiscard]] bool is_server_rewriting() const;
  /// What its server has told or shown of its settings.
  [[nodiscard]] Directives server_settings() const;
  [[nodiscard]] DaemonStatus status();

 private:
  /// The watcher's, while that is sound; so that all threads mean the same AOF.
  [[nodiscard]] Location current_directory() const;
  /// Returns the folder whose changes matter, if there is one.
  std::optional<Path> poll();
  [[nodiscard]] std::optional<ArchiveContents> contents() const;
  void note_first_size();
  [[nodiscard]] std::optional<Endpoint> server_to_ask() const;

  void watch(const std::stop_token& stop);
  void schedule(const std::stop_token& stop);
  void spawn(std::function<void(const std::stop_token&)> work);

  FileSystem& files_;
  DaemonSettings settings_;
  Log log_;
  std::function<void()> on_fatal_;
  ClockReading started_ = read_clocks(wall_clock());
  std::mutex watcher_mutex_;
  Watcher watcher_;

  mutable std::mutex archive_views_mutex_;
  mutable ViewCache archive_views_{files_, wall_clock()};
  SourceDoubts doubts_;
  Guarded<std::optional<Instant>> archive_created_;
  Guarded<std::optional<SizeSample>> first_size_;

  std::deque<ShippingLoop> shipping_;
  std::unique_ptr<ArchiveSource> source_;
  std::optional<SentinelWatch> sentinels_;
  std::optional<SettingsKeeper> settings_keeper_;
  Guarded<std::optional<Location>> location_;
  Guarded<std::pair<RewriteStatus, ServerStatus>> scheduled_;
  Guarded<std::exception_ptr> fatal_;
  std::atomic<bool> forced_ = false;
  std::optional<FolderWatch> scheduler_alarm_;
  std::vector<std::jthread> threads_;
};

}  // namespace aofkit::cli
