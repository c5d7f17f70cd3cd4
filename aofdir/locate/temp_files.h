#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct TempFile {
  Path path;
  FileInfo info;
};

/// The temp files of this AOF, and of any rewrite in its `dir`, that no process has open.
std::vector<TempFile> unused_temp_files(FileSystem& files, const View& view);

/// Those of them that have not changed for ten minutes either.
std::vector<TempFile> dead_temp_files(FileSystem& files, const View& view, Instant now);

/// Whether a server's fork is writing a new base in this `dir`.
bool is_being_rewritten(FileSystem& files, const Path& dir);

}  // namespace aofkit
