#include "tools/aofctl/verbs/backup.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/private_folder.h>
#include <aofkit/archive/replica/remote_backup.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/store_backup.h>

#include "tools/aofctl/copy_report.h"
#include "tools/aofctl/store_source.h"

namespace aofkit::cli {
namespace {

int ship_once(const Invocation& run) {
  const std::string& from = run.arguments.operands()[0];
  StoreBackupOptions options{.shipper = {.recipients = recipients_from(run.arguments),
                                         .keep = run.arguments.duration("store-keep"),
                                         .dry_run = run.dry_run()},
                             .progress = run.console.progress("shipping")};
  const auto store =
      open_store(run.files, run.arguments.operands()[1], interruptible_access(run.arguments));
  StoreBackup result;
  if (is_server_url(from)) {
    const Endpoint server = endpoint_at(from, run.arguments);
    options.source = server.label();
    // A store that would refuse is not worth a fork.
    const Shipper trial{*store, options.shipper};
    const PrivateFolder folder;
    const CopyResult copy = backup_server(run.files, server, folder.path() / "copy",
                                          {.dry_run = run.dry_run(), .progress = options.progress});
    if (!run.dry_run()) {
      result = backup_to_store(run.files, locate(run.files, copy.dir), *store, options);
    }
    if (run.dry_run()) {
      result.plan.steps = {fmt::format("take a snapshot of {}, and ship it to {}", options.source,
                                       Path{store->url()})};
    }
  } else {
    result = backup_to_store(run.files, run.location(), *store, options);
  }
  if (options.shipper.keep) {
    const Plan dropped = drop_expired(*store, {options.shipper.keep, run.dry_run()}).plan;
    std::ranges::copy(dropped.steps, std::back_inserter(result.plan.steps));
    std::ranges::copy(dropped.warnings, std::back_inserter(result.plan.warnings));
  }
  run.console.report(result.plan, run.dry_run(), "the store has all of it already",
                     {{"store", json_of(store->url())},
                      {"encrypted", !options.shipper.recipients.empty()},
                      {"generations", result.generations},
                      {"bytes", result.shipped.bytes},
                      {"stored_bytes", result.shipped.stored},
                      {"objects", result.shipped.objects}});
  return 0;
}

int run_backup(const Invocation& run) {
  const std::vector<std::string>& operands = run.arguments.operands();
  if (is_store_url(operands[1])) return ship_once(run);
  if (run.arguments.has("store-keep")) {
    run.arguments.reject("--store-keep needs a store, such as file:///FOLDER");
  }
  if (run.arguments.has("encrypt-to")) {
    run.arguments.reject("only a store is encrypted; for one in a folder, give file:///FOLDER");
  }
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
        "the copy is the newest state, and leaves the history out; to keep an archive's, back it "
        "up to a store such as file:///FOLDER");
  }
  report_copy(run, result, own_names_of(source));
  return 0;
}

}  // namespace

Verb backup_verb() {
  return {{"aofctl backup",
           "PATH|URL DEST|STORE",
           "Take a consistent copy, even of a live directory",
           "From a PATH it needs no pause, fork or connection. The copy ends on a committed "
           "command, is "
           "verified, and appears at DEST only when it is whole and durable. DEST must be new or "
           "empty, and becomes a dir that a server can start on.\n"
           "From a URL (redis://, rediss:// or unix://) it takes a snapshot as a replica would, "
           "for which the server forks once.\n"
           "To a STORE it ships a compressed copy. Of an archive it ships the history too, and "
           "only what the store lacks.",
           for_writing(joined({store_writing_options(), connection_options()})),
           {"aofctl backup /var/lib/redis /backup/redis-2026-12-21",
            "aofctl backup /backup/redis s3://backups/redis --encrypt-to age1...",
            "aofctl backup redis://10.0.0.5:6379 /backup/redis-2026-12-21"}},
          run_backup};
}

}  // namespace aofkit::cli
