#pragma once

#include <aofkit/aofdir/locate/view_cache.h>

#include "tools/aofd/status.h"

namespace aofkit::cli {

/// Looks at a directory that may come and go, and keeps count of what it sees. It never writes.
class Watcher {
 public:
  Watcher(FileSystem& files, std::function<Location()> find, Log log)
      : files_(files), find_(std::move(find)), log_(std::move(log)), views_(files, wall_clock()) {}

  void poll();
  /// As of the last look.
  [[nodiscard]] DirectoryStatus status() const;
  /// Null if that found none.
  [[nodiscard]] const View* view() const { return view_; }
  [[nodiscard]] bool is_sound() const { return status_.problem.empty(); }
  /// For where no server can be asked: whether one is stopped by a signal, as far as can be seen.
  void look_for_stopped_server();
  [[nodiscard]] bool is_server_stopped() const { return status_.is_server_stopped; }

 private:
  void look_at(const View& view);
  void count_rewrites(const View& view);
  void look_for_writer(const View& view);

  FileSystem& files_;
  std::function<Location()> find_;
  Log log_;
  std::optional<std::pair<BaseIdentity, Seq>> last_base_;
  std::uint64_t failures_in_a_row_ = 0;
  std::optional<Duration> unwritten_since_;  // An uptime.
  Duration next_look_at_processes_{};
  ViewCache views_;
  const View* view_ = nullptr;
  std::optional<Error> fault_;  // Of that view.
  DirectoryStatus status_;      // Without its view.
};

}  // namespace aofkit::cli
