#pragma once

#include <aofkit/aofdir/claim.h>
#include <aofkit/core/plan.h>

namespace aofkit {

enum class UpgradeState {
  no_aof_dir,      ///< A single file, and no AOF directory.
  nothing_listed,  ///< A single file, and no manifest that lists a base or an incr.
  interrupted,     ///< The manifest lists the single file, which has not been moved yet.
  rdb_only,        ///< No AOF, but a `dump.rdb`.
  upgraded,
  empty,
};

UpgradeState upgrade_state(FileSystem& files, const View& view);

struct UpgradeOptions {
  bool from_rdb = false;  ///< Where there is only a `dump.rdb`, make a copy of it the base.
  bool dry_run = false;
  ClaimOptions claim;
  Progress progress;
};

/// Makes a single-file AOF the base of a multi-part one, as a server would, or finishes doing so.
/// Durable on return. It never overwrites a part, and does nothing to an upgraded or empty
/// directory. It reads the file first, and throws if a server would not load all of its committed
/// commands.
Plan upgrade(FileSystem& files, const Location& location, const UpgradeOptions& options = {});

/// Takes an upgrade back, or finishes doing so. Durable on return. Throws a `refused` Error once a
/// server has written anything since.
Plan undo_upgrade(FileSystem& files, const Location& location, const UpgradeOptions& options = {});

}  // namespace aofkit
