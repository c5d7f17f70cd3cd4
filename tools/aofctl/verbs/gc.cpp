#include "tools/aofctl/verbs/gc.h"

#include <aofkit/archive/cluster/restore/cluster_tiers.h>
#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/format.h>
#include <aofkit/rewrite/gc.h>

#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

/// For one member.
struct Collection {
  Plan plan;
  std::vector<GenerationFate> fates;
};

Collection gc_store(const Invocation& run, const std::string& url, const Retention& retention,
                    const TierRules& rules) {
  if (retention.keep_size) {
    run.arguments.reject(
        "a store takes only --keep: without its key, a size limit could not tell whether it drops "
        "the only copy of the data");
  }
  const auto store = open_store(run.files, url, run.store_access());
  Expired expired =
      drop_expired(*store, {.keep = retention.keep, .dry_run = run.dry_run(), .rules = rules});
  if (expired.generations_left + expired.folders.size() == 0) {
    throw Error(ErrorKind::failed, "holds no store", {.file = store->url()});
  }
  if (!retention.keep) {
    expired.plan.warnings.emplace_back(
        "this is a store, so its history stays unless --keep is given");
  }
  return {std::move(expired.plan), std::move(expired.fates)};
}

void thin_directory(const Invocation& run, const Location& location, HistoryJudge& judge,
                    const Progress& progress, Collection& done) {
  OwnedDirectory directory{run.files, location, claim_from(run.arguments)};
  {
    const View view = View::pin(run.files, directory.location());
    judge.count_expired(view, unstepped_now(view, wall_clock()), progress);
    done.fates = judge.fates(view);
  }
  const bool has_news = thin_archive(directory, judge.plan(), run.dry_run());
  const std::size_t steps_before = done.plan.steps.size();
  for (const GenerationFate& fate : done.fates) {
    if (fate.reason) continue;
    done.plan.steps.push_back(fmt::format("remove the generation {} ({})",
                                          directory.path_of(fate.name), format_size(fate.size)));
  }
  if (has_news && done.plan.steps.size() == steps_before) {
    done.plan.steps.emplace_back("note in the manifest which seconds the tiers keep");
  }
}

Collection gc_directory(const Invocation& run, const Location& location, const Retention& retention,
                        const TierRules& rules) {
  GcOptions options{.dry_run = run.dry_run(),
                    .claim = claim_from(run.arguments),
                    .progress = run.console.progress("checking")};
  Collection done;
  HistoryJudge judge{retention, rules};
  std::optional<std::string> warning;
  bool may_thin = false;
  if (rules.is_set() && !is_archive(View::pin(run.files, location.whole_aof()).manifest)) {
    run.arguments.reject(
        "only an archive or a store has tiers, and this is a server's own directory");
  }
  if (retention.is_set()) {
    // It is asked only if nothing writes there, and the current parts load.
    options.generations_to_drop = [&](const View& view) -> std::size_t {
      if ((may_thin = rules.is_set())) return 0;
      const std::size_t count =
          judge.count_expired(view, unstepped_now(view, wall_clock()), options.progress);
      done.fates = judge.fates(view);
      warning = warning_of_no_history(view, retention, count);
      return count;
    };
  }
  done.plan = collect_garbage(run.files, location, options);
  if (warning) done.plan.warnings.push_back(*warning);
  if (!may_thin) return done;
  std::erase_if(done.plan.warnings,
                [](const std::string& text) { return text.starts_with("the retention keeps"); });
  thin_directory(run, location, judge, options.progress, done);
  return done;
}

std::string reason_of(const GenerationFate& fate) {
  std::vector<std::string> seconds;
  for (const auto& [second, tiers] : fate.kept) seconds.push_back(describe_kept(second, tiers));
  if (seconds.empty()) return std::string{describe(*fate.reason)};
  return fmt::format(
      "{}it restores {}",
      fate.reason == KeepReason::tier ? "" : fmt::format("{}, and ", describe(*fate.reason)),
      fmt::join(seconds, ", "));
}

Json fate_to_json(const std::string& member, const GenerationFate& fate) {
  return {{"shard", member.empty() ? Json() : json_of(member)},
          {"name", json_of(fate.name)},
          {"keep", fate.reason.has_value()},
          {"reason", fate.reason ? Json(reason_of(fate)) : Json()},
          {"kept", kept_to_json(fate.kept)},
          {"bytes", fate.size},
          {"freed_bytes", fate.freed}};
}

int gc(const Invocation& run) {
  const HistoryReader history = run.history_to_change();
  const std::vector<std::string> members = members_of(history).names;
  const Keeping keeping = keeping_from(run.arguments, "keep");
  Retention retention{keeping.window, run.arguments.size("keep-size")};
  if (retention.keep_size && keeping.tiers.is_set()) {
    run.arguments.reject("--keep-size does not go with tiers");
  }
  if (retention.keep_size) {
    *retention.keep_size /= std::max<std::size_t>(members.size() - history.logs().size(), 1);
  }
  const MemberRules rules{history, keeping.tiers, wall_clock().now()};
  const bool shows_reasons = run.dry_run() && retention.is_set() && !run.console.is_json();
  Plan all;
  Json generations = Json::array();
  ByteCount kept = 0;
  ByteCount freed = 0;
  for (const std::string& member : members) {
    Collection own;
    if (const auto url = history.url_of(member)) {
      own = gc_store(run, *url, retention, rules.of(member));
    } else {
      history.read(member, [&](FileSystem& /*files*/, const Location& location) {
        own = gc_directory(run, location,
                           Share::of_log(member) ? Retention{retention.keep} : retention,
                           rules.of(member));
      });
    }
    add_to_plan(all, own.plan, member);
    for (const GenerationFate& fate : own.fates) {
      generations.push_back(fate_to_json(member, fate));
      kept += fate.size - fate.freed;
      freed += fate.freed;
      if (!shows_reasons || !fate.reason) continue;
      run.console.line(fmt::format("keep {} ({}): {}",
                                   printable(member + (member.empty() ? "" : "/") + fate.name),
                                   format_size(fate.size - fate.freed), reason_of(fate)));
    }
  }
  run.console.report(all, run.dry_run(), "nothing to remove",
                     {{"generations", generations}, {"kept_bytes", kept}, {"freed_bytes", freed}});
  if (shows_reasons) {
    run.console.line(
        fmt::format("{} would stay, and {} would be freed", format_size(kept), format_size(freed)));
  }
  return 0;
}

}  // namespace

Verb gc_verb() {
  return {{"aofctl gc",
           "[PATH|STORE]",
           "Remove history and dead temp files",
           "A temp file is dead when no process has it open and it has not changed for ten "
           "minutes. Under a running server only those go. Nothing goes while the AOF fails to "
           "load, and an archive's history goes only by --keep, --keep-size or the tiers. A "
           "store's goes by "
           "--keep or the tiers, and that needs no key. --dry-run says why each generation stays.",
           for_writing(joined(
               {retention_options(), tier_options(), claim_options(), store_reading_options()})),
           {"aofctl gc /var/lib/redis --dry-run", "aofctl gc /backup/redis --keep 7d",
            "aofctl gc s3://backups/redis --keep 7d --keep-monthly 12 --dry-run"}},
          gc};
}

}  // namespace aofkit::cli
