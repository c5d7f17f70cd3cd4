#pragma once

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// The parts that make up one state, and where the last of them is cut.
struct RestorePoint {
  PartList parts;
  /// Nothing for the newest state, which ends wherever the last part's commands are committed.
  std::optional<Offset> cut;
  std::vector<std::string> warnings;
  std::string description;
};

RestorePoint find_restore_point(const View& view, const RestoreTarget& target,
                                const CopyOptions& options);

}  // namespace aofkit
