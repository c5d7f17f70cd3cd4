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

  FileSystem& files_;
  std::function<Location()> find_;
  Log log_;
  std::optional<Entry> last_base_;
  DirectoryStatus status_;
};

/// Empty where the archive cannot be read.
ArchiveContents contents_of(FileSystem& files, const Location& archive);

}  // namespace aofkit::cli
