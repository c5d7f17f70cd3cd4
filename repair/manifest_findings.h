#pragma once

#include <aofkit/repair/check.h>

namespace aofkit {

struct ManifestVerdict {
  std::vector<Finding> findings;
  /// What a plain repair would write, if it would write anything.
  std::optional<Manifest> mended;
  /// The manifest is an empty one that only stops a server from upgrading the single file.
  bool remove = false;
};

/// Judges the manifest against the files that are there. It proposes a new one only where no
/// other reading of those files is possible.
ManifestVerdict judge_manifest(FileSystem& files, const View& view);

}  // namespace aofkit
