#pragma once

// Data beside an AOF that a server will not load.

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct IgnoredFile {
  Path path;
  std::string explanation;
  std::string advice;
};

/// A single-file AOF or a manifest beside the AOF directory, and a `dump.rdb` beside an AOF that
/// holds nothing.
std::vector<IgnoredFile> ignored_files(FileSystem& files, const View& view);

}  // namespace aofkit
