#include "tools/aofctl/all_verbs.h"

#include "tools/aofctl/verbs/analyze.h"
#include "tools/aofctl/verbs/backup.h"
#include "tools/aofctl/verbs/bootstrap.h"
#include "tools/aofctl/verbs/cat.h"
#include "tools/aofctl/verbs/check.h"
#include "tools/aofctl/verbs/diff.h"
#include "tools/aofctl/verbs/drill.h"
#include "tools/aofctl/verbs/export.h"
#include "tools/aofctl/verbs/gc.h"
#include "tools/aofctl/verbs/get.h"
#include "tools/aofctl/verbs/inspect.h"
#include "tools/aofctl/verbs/manifest.h"
#include "tools/aofctl/verbs/recover.h"
#include "tools/aofctl/verbs/repair.h"
#include "tools/aofctl/verbs/restore.h"
#include "tools/aofctl/verbs/revert.h"
#include "tools/aofctl/verbs/rewrite.h"
#include "tools/aofctl/verbs/status.h"
#include "tools/aofctl/verbs/upgrade.h"

namespace aofkit::cli {

std::vector<Verb> all_verbs() {
  return {inspect_verb(),   manifest_verb(), check_verb(),  repair_verb(), cat_verb(),
          upgrade_verb(),   rewrite_verb(),  gc_verb(),     backup_verb(), restore_verb(),
          bootstrap_verb(), recover_verb(),  get_verb(),    diff_verb(),   analyze_verb(),
          revert_verb(),    drill_verb(),    status_verb(), export_verb()};
}

}  // namespace aofkit::cli
