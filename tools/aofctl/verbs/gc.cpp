#include "tools/aofctl/verbs/gc.h"

#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/format.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit::cli {
namespace {

Plan gc_store(const Invocation& run, const std::string& url) {
  const Retention retention = retention_from(run.arguments);
  if (retention.keep_size) {
    run.arguments.reject(
        "a store takes only --keep: without its key, a size limit could not tell whether it drops "
        "the only copy of the data");
  }
  const auto store = open_store(run.files, url, run.store_access());

  const Expired expired = drop_expired(*store, {retention.keep, run.dry_run()});
  if (expired.generations_left + expired.folders.size() == 0) {
    throw Error(ErrorKind::failed, "holds no store", {.file = store->url()});
  }
  Plan plan = expired.plan;
  if (!retention.keep) {
    plan.warnings.emplace_back("this is a store, so its history stays unless --keep is given");
  }
  return plan;
}

Plan gc_directory(const Invocation& run, const Location& location, const Retention& retention) {
  GcOptions options{.dry_run = run.dry_run(),
                    .claim = claim_from(run.arguments),
                    .progress = run.console.progress("checking")};
  std::optional<std::string> warning;
  if (retention.is_set()) {
    options.generations_to_drop = [retention, &warning, &options](const View& view) {
      const std::size_t count = HistoryJudge{retention}.count_expired(
          view, unstepped_now(view, wall_clock()), options.progress);
      warning = warning_of_no_history(view, retention, count);
      return count;
    };
  }
  Plan plan = collect_garbage(run.files, location, options);
  if (warning) plan.warnings.push_back(*warning);
  return plan;
}

int gc(const Invocation& run) {
  const HistoryReader history = run.history_to_change();
  const std::vector<std::string> members = members_of(history).names;
  Retention retention = retention_from(run.arguments);
  if (retention.keep_size) {
    *retention.keep_size /= std::max<std::size_t>(members.size() - history.logs().size(), 1);
  }
  Plan all;
  for (const std::string& member : members) {
    if (const auto url = history.url_of(member)) {
      add_to_plan(all, gc_store(run, *url), member);
      continue;
    }
    history.read(member, [&](FileSystem& /*files*/, const Location& location) {
      add_to_plan(all,
                  gc_directory(run, location,
                               Share::of_log(member) ? Retention{retention.keep} : retention),
                  member);
    });
  }
  run.console.report(all, run.dry_run(), "nothing to remove");
  return 0;
}

}  // namespace

Verb gc_verb() {
  return {{"aofctl gc",
           "[PATH|STORE]",
           "Remove history and dead temp files",
           "A temp file is dead when no process has it open and it has not changed for ten "
           "minutes. Under a running server only those go. Nothing goes while the AOF fails to "
           "load, and an archive's history goes only by --keep or --keep-size. A store's goes by "
           "--keep, and that needs no key.",
           for_writing(joined({retention_options(), claim_options(), store_reading_options()})),
           {"aofctl gc /var/lib/redis --dry-run", "aofctl gc /backup/redis --keep 7d"}},
          gc};
}

}  // namespace aofkit::cli
