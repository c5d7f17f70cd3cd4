#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// The manifest that the files on disk spell out, or why they spell out none.
struct Rebuilt {
  std::optional<Manifest> manifest;
  std::string obstacle;
};

/// From exactly one base and consecutive incrs that it does not seem to cover. Entries that are
/// already listed keep their keys and comments.
Rebuilt rebuild_manifest(FileSystem& files, const View& view);

}  // namespace aofkit
