#pragma once

#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/part_repair.h>
#include <aofkit/repair/repair.h>

namespace aofkit {

/// A file to write from pieces of a part: in that part's place, or under a new name.
struct Rewritten {
  Part source;
  Path target;
  std::vector<Fragment> pieces;
  Producer produce;  ///< In the place of pieces, for content that is made and not copied.
};

struct PartSpan {
  Part part;
  Span span;
};

/// A repair as a value. Carried out in the order of its fields, it passes through no state that
/// loads other data than before or after.
struct RepairPlan {
  std::vector<Rewritten> rewritten;
  std::vector<PartSpan> trimmed;
  std::optional<Manifest> manifest;
  bool remove_manifest = false;
  std::vector<Part> set_aside;

  std::vector<PartSpan> lost;
  Loss loss;
  Plan text;
};

/// There must be no obstacles. Throws a `refused` Error if a conversion would lose data.
RepairPlan plan_repair(const Diagnosis& diagnosis, const RepairOptions& options);

/// Cuts one part at a safe boundary, and changes nothing else that a server reads.
RepairPlan plan_cut(const View& view, const ExaminedPart& examined, Offset at);

}  // namespace aofkit
