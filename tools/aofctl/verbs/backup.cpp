#include "tools/aofctl/verbs/backup.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/replica/remote_backup.h>

#include "tools/aofctl/copy_report.h"

namespace aofkit::cli {
namespace {

int run_backup(const Invocation& run) {
  const std::vector<std::string>& operands = run.arguments.operands();
  const CopyOptions options{.dry_run = run.dry_run(), .progress = run.console.progress("copying")};
  if (is_server_url(operands[0])) {
    report_copy(
        run,
        backup_server(run.files, endpoint_at(operands[0], run.arguments), operands[1], options),
        {});
    return 0;
  }
  const Location source = run.location();
  CopyResult result = backup(run.files, source, operands[1], options);
  if (result.source_has_history) {
    result.plan.warnings.emplace_back(
        "the copy is the newest state, and leaves the history out; to keep that, copy the whole "
        "folder while nothing writes to it");
  }
  report_copy(run, result, own_names_of(source));
  return 0;
}

}  // namespace

Verb backup_verb() {
  return {{"aofctl backup",
           "PATH|URL DEST",
           "Take a consistent copy, even of a live directory",
           "From a PATH it needs no pause, fork or connection. The copy ends on a committed "
           "command, is "
           "verified, and appears at DEST only when it is whole and durable. DEST must be new or "
           "empty, and becomes a dir that a server can start on.\n"
           "From a URL (redis://, rediss:// or unix://) it takes a snapshot as a replica would, "
           "for which the server forks once.",
           for_writing(connection_options()),
           {"aofctl backup /var/lib/redis /backup/redis-2026-12-21",
            "aofctl backup redis://10.0.0.5:6379 /backup/redis-2026-12-21"}},
          run_backup};
}

}  // namespace aofkit::cli
