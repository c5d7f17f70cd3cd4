#include "tools/aofctl/verbs/upgrade.h"

#include <aofkit/upgrade/upgrade.h>

namespace aofkit::cli {
namespace {

int run_upgrade(const Invocation& run) {
  const Location location = run.location();
  const Plan plan = upgrade(run.files, location,
                            {run.arguments.has("from-rdb"), run.dry_run(),
                             claim_from(run.arguments), run.console.progress("copying")});
  const Layout layout = View::pin(run.files, location.whole_aof()).layout;
  run.console.report(plan, run.dry_run(),
                     layout == Layout::empty ? "nothing to upgrade: there is no AOF yet"
                                             : "nothing to upgrade: it is already multi-part",
                     {{"layout", to_string(layout)}});
  return 0;
}

}  // namespace

Verb upgrade_verb() {
  return {{"aofctl upgrade",
           "[PATH]",
           "Turn a pre-7.0 appendonly.aof, or a dump.rdb, into a multi-part AOF",
           "It does what Redis 7 does at its first start, finishes an upgrade that was "
           "interrupted, and says when a server would silently ignore the single file. An upgraded "
           "or empty directory exits 0, so it can sit in an init container.",
           for_writing(joined(
               {{{"from-rdb", "", "Where there is only a dump.rdb, make a copy of it the base"}},
                claim_options()})),
           {"aofctl upgrade /var/lib/redis"}},
          run_upgrade};
}

}  // namespace aofkit::cli
