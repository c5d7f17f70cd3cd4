#pragma once

#include <aofkit/repair/repair_plan.h>
#include <aofkit/repair/saved_repair.h>

namespace aofkit {

/// Where repairs of this AOF are saved.
Path saved_root(FileSystem& files, const Location& location, const RepairOptions& options);

/// Saves what the plan removes, records it, and carries it out. Returns the folder with the bytes.
Path apply_repair(const Claim& claim, const View& view, const RepairPlan& plan,
                  const RepairOptions& options);

/// Completes a repair that was stopped after it had begun to show, and takes back one that had not.
void settle_interrupted(const Claim& claim, const SavedRepair& saved);

/// The temporary name beside `path`.
Path temp_beside(const Path& path);

}  // namespace aofkit
