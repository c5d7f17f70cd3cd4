#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/quantities.h>
#include <aofkit/repair/apply.h>
#include <aofkit/repair/repair_steps.h>

namespace aofkit {
namespace {

void require_within_limit(const RepairPlan& plan, const Location& location,
                          const RepairOptions& options) {
  if (!options.max_loss && (options.mode != RepairMode::plain || options.from_rdb)) return;
  const ByteCount limit = options.max_loss.value_or(kDefaultMaxLoss);
  if (plan.loss.bytes <= limit) return;
  ByteCount loss = 0;
  for (const PartSpan& lost : plan.lost) {
    read_in_pieces(*lost.part.open(), lost.span, [&loss](std::string_view piece) {
      loss += piece.size() - static_cast<ByteCount>(std::ranges::count(piece, '\0'));
    });
  }
  if (loss <= limit) return;
  throw Error(ErrorKind::refused,
              fmt::format("the repair would remove {} that are not NUL, and --max-loss is {}",
                          counted(loss, "byte"), format_size(limit)),
              {.file = plan.lost.front().part.path,
               .offset = plan.lost.front().span.begin,
               .advice = fmt::format("see what it is with {}; to go ahead add --max-loss {}",
                                     Remedy{Cure::check, location}, loss)});
}

}  // namespace

void require_confirmed(const Plan& plan, const RepairOptions& options) {
  if (options.confirm && !options.confirm(plan)) {
    throw Error(ErrorKind::refused, "the plan was not confirmed, so nothing was changed",
                {.advice = "add --yes to go ahead without being asked"});
  }
}

bool settle_earlier_repair(const Claim& claim, const RepairOptions& options, Plan& plan) {
  FileSystem& files = claim.files();
  const Path root =
      options.save_to ? files.resolve(*options.save_to) : default_saved_root(claim.location());
  if (const auto saved = has_unfinished_repair(files, root)
                             ? latest_repair(files, claim.location(), root)
                             : std::nullopt;
      saved && !saved->is_finished) {
    plan.steps.push_back(
        fmt::format("settle the interrupted repair that is saved in {}", saved->folder));
    if (options.dry_run) return false;
    require_confirmed(plan, options);
    settle_interrupted(claim, *saved);
  }

  return true;
}

void carry_out(Claim& claim, const View& view, const RepairPlan& plan, const RepairOptions& options,
               RepairResult& result) {
  result.plan.warnings = plan.text.warnings;
  if (plan.text.steps.empty()) return;

  require_within_limit(plan, claim.location(), options);
  result.loss = plan.loss;
  result.plan.steps.push_back(fmt::format("save what is removed under {}",
                                          saved_root(claim.files(), claim.location(), options)));
  result.plan.steps.insert(result.plan.steps.end(), plan.text.steps.begin(), plan.text.steps.end());
  if (options.dry_run) return;
  require_confirmed(result.plan, options);
  if (plan.manifest && options.from_rdb) {
    claim.create_aof_dir(neighbours_ownership(claim.files(), view).for_folder());
  }
  result.saved_in = apply_repair(claim, view, plan, options);
}

Path cut_part(Claim claim, const View& view, const ExaminedPart& examined, Offset at) {
  const RepairOptions options{.mode = RepairMode::cut};
  RepairResult result;
  settle_earlier_repair(claim, options, result.plan);
  carry_out(claim, view, plan_cut(view, examined, at), options, result);
  return result.saved_in.value();
}

}  // namespace aofkit
