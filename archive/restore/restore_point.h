#pragma once

#include <map>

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
  std::optional<UnixTime> time;  ///< If it is in the past, and a stamp tells.
  std::vector<ChosenCommand> chosen;
  std::map<std::string, std::vector<Span>> omitted;  ///< By file, in order.
};

/// The source as a restore to that target reads it. What that leaves out is added to `warnings`.
View view_to_restore(FileSystem& files, const Location& source, bool needs_past,
                     std::vector<std::string>& warnings);

RestorePoint find_restore_point(const View& view, const RestoreTarget& target,
                                const CopyOptions& options);

/// The last of them has only the point's parts.
std::vector<PartList> generations_up_to(const View& view, const RestorePoint& point);

}  // namespace aofkit
