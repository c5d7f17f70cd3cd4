#include "tools/aofctl/verbs/backup.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/private_folder.h>
#include <aofkit/archive/cluster/backup/cluster_capture.h>
#include <aofkit/archive/cluster/watch/cluster_survey.h>
#include <aofkit/archive/replica/remote_backup.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/store_backup.h>

#include "tools/aofctl/cluster_report.h"
#include "tools/aofctl/copy_report.h"
#include "tools/aofctl/store_source.h"

namespace aofkit::cli {
namespace {

constexpr std::string_view kHistoryLeftOut =
    "the copy is the newest state, and leaves the history out; to keep an archive's, back it "
    "up to a store such as file:///FOLDER";

StoreBackupOptions shipping_options_from(const Invocation& run) {
  return {.shipper = {.recipients = recipients_from(run.arguments),
                      .keep = run.arguments.duration("store-keep"),
                      .dry_run = run.dry_run()},
          .progress = run.console.progress("shipping")};
}

void apply_store_keep(ObjectStore& store, const ShipperOptions& options, Plan& plan) {
  if (!options.keep) return;
  const Plan dropped = drop_expired(store, {options.keep, options.dry_run}).plan;
  std::ranges::copy(dropped.steps, std::back_inserter(plan.steps));
  std::ranges::copy(dropped.warnings, std::back_inserter(plan.warnings));
}

void report_shipment(const Invocation& run, const std::string& url, const StoreBackup& result) {
  run.console.report(result.plan, run.dry_run(), "the store has all of it already",
                     {{"store", json_of(url)},
                      {"encrypted", run.arguments.has("encrypt-to")},
                      {"generations", result.generations},
                      {"bytes", result.shipped.bytes},
                      {"stored_bytes", result.shipped.stored},
                      {"objects", result.shipped.objects}});
}

int ship_once(const Invocation& run) {
  const std::string& from = run.arguments.operands()[0];
  StoreBackupOptions options = shipping_options_from(run);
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
  apply_store_keep(*store, options.shipper, result.plan);
  report_shipment(run, store->url(), result);
  return 0;
}

/// The logs go last, so that a store never has a second whose shards it lacks.
int ship_cluster(const Invocation& run, const ClusterSource& source) {
  const StoreAccess access = interruptible_access(run.arguments);
  const std::string url = open_store(run.files, run.arguments.operands()[1], access)->url();
  const ClusterHistory history = ClusterHistory::read(source);
  std::vector<std::string> members = members_of(source, history);
  std::ranges::reverse(members);
  StoreBackup all;
  for (const std::string& member : members) {
    if (history.shards.contains(member) && history.shards.at(member).stream_ends.empty()) {
      all.plan.warnings.push_back(member + " has no generation yet, and is left out");
      continue;
    }
    StoreBackupOptions options = shipping_options_from(run);
    if (Share::of_log(member)) options.shipper.recipients.clear();
    const auto store = open_store(run.files, fmt::format("{}/{}", url, member), access);
    source.read(member, [&](FileSystem& files, const Location& location) {
      StoreBackup own = backup_to_store(files, location, *store, options);
      apply_store_keep(*store, options.shipper, own.plan);
      add_to_plan(all.plan, own.plan, member);
      all.generations += own.generations;
      all.shipped.bytes += own.shipped.bytes;
      all.shipped.stored += own.shipped.stored;
      all.shipped.objects += own.shipped.objects;
    });
  }
  report_shipment(run, url, all);
  return 0;
}

int back_up_cluster_archive(const Invocation& run) {
  if (is_store_url(run.arguments.operands()[1])) return ship_cluster(run, *run.cluster);
  ClusterCopy copy = restore_cluster(run.files, *run.cluster, run.arguments.operands()[1], Newest{},
                                     {{.dry_run = run.dry_run(),
                                       .progress = run.console.progress("copying"),
                                       .scratch = scratch_from(run.arguments)}});
  copy.whole.plan.warnings.emplace_back(kHistoryLeftOut);
  report_cluster_copy(run, copy);
  return 0;
}

int back_up_live_cluster(const Invocation& run) {
  const std::string& destination = run.arguments.operands()[1];
  const Endpoint node = endpoint_at(run.arguments.operands()[0], run.arguments);
  // A destination that would refuse is not worth the forks.
  if (is_store_url(destination)) {
    shipping_options_from(run);
    open_store(run.files, destination, interruptible_access(run.arguments))
        ->list(std::string{kAnyStoreRoot}, [](const ListedObject& /*object*/) {});
  } else {
    require_vacant(run.files, run.files.resolve(destination));
  }
  if (run.dry_run()) {
    require_cluster_node(node);
    run.console.report(
        {{fmt::format(
            "copy each shard of the cluster of {} over replication, as of one second, to {}",
            node.label(), Path{destination})}},
        true, "");
    return 0;
  }
  const PrivateFolder folder;
  const Progress progress = run.console.progress("copying");
  const UnixTime second = capture_cluster(run.files, node, folder.path(), progress);
  const ClusterSource source = cluster_in_folder(run.files, folder.path()).value();
  if (is_store_url(destination)) return ship_cluster(run, source);
  report_cluster_copy(
      run, restore_cluster(run.files, source, destination, AtTime{second},
                           {{.progress = progress, .scratch = scratch_from(run.arguments)}}));
  return 0;
}

int run_backup(const Invocation& run) {
  const std::vector<std::string>& operands = run.arguments.operands();
  const bool ships = is_store_url(operands[1]);
  if (!ships && run.arguments.has("store-keep")) {
    run.arguments.reject("--store-keep needs a store, such as file:///FOLDER");
  }
  if (!ships && run.arguments.has("encrypt-to")) {
    run.arguments.reject("only a store is encrypted; for one in a folder, give file:///FOLDER");
  }
  if (!is_server_url(operands[0])) {
    if (const auto exit_code = if_cluster(run, back_up_cluster_archive)) return *exit_code;
    if (run.arguments.has("cluster")) {
      run.arguments.reject("--cluster needs the URL of a node, such as redis://10.0.0.5:7000");
    }
  }
  if (run.arguments.has("cluster")) return back_up_live_cluster(run);
  if (ships) return ship_once(run);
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
    result.plan.warnings.emplace_back(kHistoryLeftOut);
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
           for_writing(joined({{{"cluster", "",
                                 "Copy every shard of the cluster that the URL is a node of, as of "
                                 "one second; TMPDIR needs room for all of them"}},
                               store_writing_options(),
                               connection_options(),
                               scratch_options()})),
           {"aofctl backup /var/lib/redis /backup/redis-2026-12-21",
            "aofctl backup /backup/redis s3://backups/redis --encrypt-to age1...",
            "aofctl backup redis://10.0.0.5:6379 /backup/redis-2026-12-21"}},
          run_backup};
}

}  // namespace aofkit::cli
