#pragma once

#include <aofkit/archive/transfer/loose_shards.h>

namespace aofkit {

struct SourceOptions {
  HistoryOptions history;  ///< What is unpacked gets the ownership of its store's files.
  CopyOptions copy;        ///< For joining shards.
  Shards shards = Shards::and_snapshots;
  /// Is told of a path under TMPDIR that messages may have, and what the user calls that.
  std::function<void(const Path& temporary, const Path& own)> on_unpacked =
      [](const Path& /*temporary*/, const Path& /*own*/) {};
};

/// As `open_history`, and also for a packed file, `-`, and a folder of loose shards. What it
/// unpacks lies under TMPDIR for as long as the reader lasts.
HistoryReader open_any_source(FileSystem& files, const std::string& source, SourceOptions options);

/// For work that changes files in place. Throws a usage Error that says to restore first.
void require_changeable(FileSystem& files, const Path& source);

}  // namespace aofkit
