#include "tools/aofctl/verbs/upgrade.h"

#include <aofkit/upgrade/upgrade.h>

namespace aofkit::cli {
namespace {

std::string_view why_nothing_to_do(const View& view) {
  if (view.layout != Layout::empty) return "nothing to upgrade: it is already multi-part";
  return view.other_aofs.empty() ? "nothing to upgrade: there is no AOF yet"
                                 : "nothing to upgrade under these names";
}

int run_upgrade(const Invocation& run) {
  run.arguments.require_at_most_one_of({"undo", "from-rdb"});
  const bool undoes = run.arguments.has("undo");
  const Location location = run.location();
  const Plan plan = (undoes ? undo_upgrade : upgrade)(
      run.files, location,
      {run.arguments.has("from-rdb"), run.dry_run(), claim_from(run.arguments),
       run.console.progress("reading")});
  const View view = View::pin(run.files, location.whole_aof());
  run.console.report(plan, run.dry_run(), undoes ? "nothing to undo" : why_nothing_to_do(view),
                     {{"layout", to_string(view.layout)}});
  return 0;
}

}  // namespace

Verb upgrade_verb() {
  return {{"aofctl upgrade",
           "[PATH]...",
           "Turn a pre-7.0 appendonly.aof, or a dump.rdb, into a multi-part AOF",
           "It does what Redis 7 does at its first start, finishes an upgrade that was "
           "interrupted, and says when a server would silently ignore the single file. It checks "
           "the file first, and leaves one alone that a server would not load. An upgraded "
           "or empty directory exits 0, so it can sit in an init container. With several paths it "
           "exits with the highest code, and --json gives a line for each.",
           for_writing(joined(
               {{{"from-rdb", "", "Where there is only a dump.rdb, make a copy of it the base"},
                 {"undo", "", "Take the upgrade back, if no server has written since"}},
                claim_options()})),
           {"aofctl upgrade /var/lib/redis", "aofctl upgrade /etc/redis/redis-*.conf --json"}},
          run_upgrade};
}

}  // namespace aofkit::cli
