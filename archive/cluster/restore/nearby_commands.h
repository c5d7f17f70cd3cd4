#pragma once

#include <aofkit/aofdir/loader.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/archive/restore/restore_point.h>

namespace aofkit {

struct NearbyPlace {
  bool is_before_cut = false;
  /// Where it ends in the server's stream, or a little later. Only where no `names` are given.
  std::optional<StreamOffset> offset;
};

using OnNearbyCommand = std::function<void(const Command&, NearbyPlace)>;

/// Hands over the commands of an archive that have one of these stamps, in order, and across
/// rewrites but no break. With `names`, it may leave out other commands. Returns whether the
/// archive reaches back to the first of those stamps.
bool for_commands_near(const View& view, const RestorePoint& point, TimeRange stamps,
                       const std::vector<std::string>& names, const OnNearbyCommand& visit,
                       const Progress& progress);

}  // namespace aofkit
