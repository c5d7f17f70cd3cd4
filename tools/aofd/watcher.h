#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

/// Looks at a directory that may come and go, and keeps count of what it sees. It never writes.
class Watcher {
 public:
  Watcher(FileSystem& files, std::function<Location()> find, Log log)
      : files_(files), find_(std::move(find)), log_(std::move(log)) {}

  const DirectoryStatus& look();

 private:
  void look_at(View view);
  void count_rewrites(const View& view);
  void look_for_writer(const View& view);

  FileSystem& files_;
  std::function<Location()> find_;
  Log log_;
  std::optional<std::pair<BaseIdentity, Seq>> last_base_;
  std::optional<Duration> unwritten_since_;  // An uptime.
  DirectoryStatus status_;
};

}  // namespace aofkit::cli
