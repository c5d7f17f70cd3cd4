#pragma once

// The steps that every change by a repair goes through.

#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/repair.h>
#include <aofkit/repair/repair_plan.h>

namespace aofkit {

/// Throws a `refused` Error if the user is asked, and declines.
void require_confirmed(const Plan& plan, const RepairOptions& options);

/// Finishes or takes back a repair that was interrupted, and adds that to `plan`. False if there is
/// one that a dry run has left as it is.
bool settle_earlier_repair(const Claim& claim, const RepairOptions& options, Plan& plan);

/// Holds the plan against the limit on loss, asks, saves and mends.
void carry_out(Claim& claim, const View& view, const RepairPlan& plan, const RepairOptions& options,
               RepairResult& result);

/// Those steps, for a cut of one part at a safe boundary. Returns the folder with the saved bytes.
Path cut_part(Claim claim, const View& view, const ExaminedPart& examined, Offset at);

}  // namespace aofkit
