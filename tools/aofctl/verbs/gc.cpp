#include "tools/aofctl/verbs/gc.h"

#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit::cli {
namespace {

int gc(const Invocation& run) {
  GcOptions options{.dry_run = run.dry_run(),
                    .claim = claim_from(run.arguments),
                    .progress = run.console.progress("checking")};
  std::optional<std::string> warning;
  if (const Retention retention = retention_from(run.arguments); retention.is_set()) {
    options.generations_to_drop = [retention, &warning, &options](const View& view) {
      const std::size_t count = HistoryJudge{retention}.count_expired(
          view, unstepped_now(view, wall_clock()), options.progress);
      warning = warning_of_no_history(view, retention, count);
      return count;
    };
  }
  Plan plan = collect_garbage(run.files, run.location(), options);
  if (warning) plan.warnings.push_back(*warning);
  run.console.report(plan, run.dry_run(), "nothing to remove");
  return 0;
}

}  // namespace

Verb gc_verb() {
  return {{"aofctl gc",
           "[PATH]",
           "Remove history and dead temp files",
           "A temp file is dead when no process has it open and it has not changed for ten "
           "minutes. Under a running server only those go. Nothing goes while the AOF fails to "
           "load, and an archive's history goes only by --keep or --keep-size.",
           for_writing(joined({retention_options(), claim_options()})),
           {"aofctl gc /var/lib/redis --dry-run", "aofctl gc /backup/redis --keep 7d"}},
          gc};
}

}  // namespace aofkit::cli
