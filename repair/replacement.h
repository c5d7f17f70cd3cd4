#pragma once

// The repairs that put another AOF in the place of the whole one.

#include <aofkit/repair/repair_plan.h>

namespace aofkit {

/// Makes the snapshot the whole AOF: a base, or a single file where that is what there was or is
/// needed. `dump` must have a producer.
RepairPlan plan_snapshot_as_data(const View& view, const Fate& dump, bool needs_single_file);

/// Joins the parts into a single file, as a server before 7.0 needs it. Each that stays must have a
/// producer.
void add_single_file(const View& view, const std::vector<Fate>& fates, RepairPlan& plan);

}  // namespace aofkit
