
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/core/format.h>
#include <aofkit/repair/apply.h>
#include <aofkit/repair/repair_steps.h>

namespace aofkit {
namespace {

void require_undoable(FileSystem& files, const SavedRepair& saved) {
  const auto refuse = [&saved](const Path& path) {
    throw Error(
        ErrorKind::refused, "has changed since the repair, so an undo would lose newer data",
        {.file = path, .advice = fmt::format("the removed bytes are still in {}", saved.folder)});
  };
  for (const FileChange& change : saved.changes) {
    if (!is_in_state(files, change.path, change.after) &&
        !is_in_state(files, change.path, change.before)) {
      refuse(change.path);
    }
  }
  if (const auto changed = changed_witness(files, saved)) refuse(*changed);
}

/// Stages the original, and checks it, without touching the AOF.
std::optional<StagedFile> stage_original(FileSystem& files, const SavedRepair& saved,
                                         const FileChange& change, const Progress& progress) {
  if (!change.before || is_in_state(files, change.path, change.before)) return std::nullopt;
  StagedFile staged{files, temp_beside(change.path), change.ownership};
  const auto bytes = open_existing(files, saved.folder / change.saved_name());
  if (change.action == FileChange::Action::trim) {
    staged.append(*open_existing(files, change.path), {Offset{0}, Offset{change.after->size}},
                  progress);
  }
  staged.append(*bytes, whole(*bytes), progress);
  if (fingerprint_of(staged.file(), whole(staged.file())) != change.before) {
    throw Error(ErrorKind::damaged, "these saved bytes have been changed, so nothing was undone",
                {.file = bytes->path()});
  }
  staged.close();
  return staged;
}

}  // namespace

RepairResult repair(FileSystem& files, const Location& location, const RepairOptions& options) {
  // Whether one part's end is a tail depends on the parts after it.
  const Claim claim{files, widened(files, location), options.claim};
  RepairResult result;
  if (!settle_earlier_repair(claim, options, result.plan)) return result;
  const Diagnosis diagnosis = diagnose(files, claim.view(), options.progress);
  result.findings = diagnosis.findings;
  result.obstacles = obstacles_to(diagnosis, options.mode);
  if (!result.obstacles.empty()) return result;
  carry_out(claim, diagnosis.view, plan_repair(diagnosis, options.mode), options, result);
  return result;
}

Plan undo_repair(FileSystem& files, const Location& location, const RepairOptions& options) {
  const Claim claim{files, widened(files, location), options.claim};
  const Path root = saved_root(files, claim.location(), options);
  const auto saved = latest_repair(files, claim.location(), root);
  if (!saved) {
    throw Error(ErrorKind::refused, "holds no repair of this AOF to undo",
                {.file = root, .advice = "if the repair had --save-to, give it again"});
  }
  require_undoable(files, *saved);
  const std::vector<FileChange> changes{saved->changes.rbegin(), saved->changes.rend()};
  Plan plan;
  for (const FileChange& change : changes) {
    plan.steps.push_back(
        fmt::format("{} {}", change.before ? "bring back the original" : "remove", change.path));
  }
  if (options.dry_run) return plan;
  require_confirmed(plan, options);

  std::vector<std::optional<StagedFile>> originals;
  originals.reserve(changes.size());
  for (const FileChange& change : changes) {
    originals.push_back(stage_original(files, *saved, change, options.progress));
  }
  claim.require_still_stopped();
  require_undoable(files, *saved);
  for (std::size_t i = 0; i < changes.size(); ++i) {
    if (originals[i]) originals[i]->publish(changes[i].path, IfExists::replace);
    if (!changes[i].before) files.remove(changes[i].path);
    files.sync_folder(changes[i].path.parent_path());
  }
  forget(files, *saved);
  return plan;
}

}  // namespace aofkit
