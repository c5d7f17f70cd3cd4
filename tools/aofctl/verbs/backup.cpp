#include "tools/aofctl/verbs/backup.h"

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/backup/cluster_capture.h>
#include <aofkit/archive/cluster/restore/cluster_tiers.h>
#include <aofkit/archive/cluster/watch/cluster_survey.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/archive/replica/remote_backup.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/store_backup.h>
#include <aofkit/archive/transfer/scan_backup.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

constexpr std::string_view kHistoryLeftOut =
    "the copy is the newest state, and leaves the history out; to keep an archive's, back it "
    "up to a store such as file:///FOLDER";

StoreBackupOptions shipping_options_from(const Invocation& run) {
  const Keeping keeping = keeping_from(run.arguments, "store-keep");
  return {.store_writer = {.recipients = recipients_from(run.arguments),
                           .keep = keeping.window,
                           .dry_run = run.dry_run(),
                           .rules = {keeping.tiers}},
          .progress = run.console.progress("shipping")};
}

void report_upload(const Invocation& run, const std::string& url, const StoreBackup& result) {
  run.console.report(result.plan, run.dry_run(), "the store has all of it already",
                     {{"store", json_of(url)},
                      {"encrypted", run.arguments.has("encrypt-to")},
                      {"generations", result.generations},
                      {"bytes", result.shipped.bytes},
                      {"stored_bytes", result.shipped.stored},
                      {"objects", result.shipped.objects}});
}

void ship_settings(const Invocation& run, const HistoryReader& history, const std::string& member,
                   std::shared_ptr<ObjectStore> store, Plan& plan) {
  const auto failure = failure_of([&] {
    SettingsStore kept = history.settings_of_member(member);
    if (kept.list().empty()) return;
    const std::vector<AgeRecipient> recipients = recipients_from(run.arguments);
    if (exposes_secrets(store->url(), recipients) && !run.arguments.has("allow-plain-settings")) {
      throw Error(ErrorKind::refused,
                  "they hold secrets; add --encrypt-to or --allow-plain-settings");
    }
    if (run.dry_run()) return;
    SettingsStore shipped = SettingsStore::in_store(std::move(store));
    const Keeping keeping = keeping_from(run.arguments, "store-keep");
    const auto keep = keeping.tiers.is_set() ? std::nullopt : keeping.window;
    if (const std::size_t count = copy_settings(kept, history.identities(), shipped, recipients,
                                                keep ? wall_clock().now() - *keep : Instant{})) {
      plan.steps.push_back(
          fmt::format("ship {} of the server's settings", counted(count, "version")));
    }
  });
  if (failure) {
    plan.warnings.push_back(
        fmt::format("the server's settings are not shipped: {}", failure->what()));
  }
}

/// Only once all members are there can the seconds be chosen that they share.
void thin_store(const Invocation& run, const std::string& url, Plan& plan) {
  const Keeping keeping = keeping_from(run.arguments, "store-keep");
  if (!keeping.tiers.is_set()) return;
  if (run.dry_run()) {
    plan.warnings.emplace_back(
        "what the tiers remove depends on this backup, and is left out of the plan");
    return;
  }
  const HistoryReader shipped = open_history(run.files, url, {.store = {run.store_access()}});
  const MemberRules rules{shipped, keeping.tiers, wall_clock().now()};
  for (const std::string& member : members_of(shipped).names) {
    const auto store = open_store(run.files, shipped.url_of(member).value(), run.store_access());
    add_to_plan(plan,
                drop_expired(*store, {.keep = keeping.window, .rules = rules.of(member)}).plan,
                member);
  }
}

/// The logs go last, so that a store never has a second whose shards it lacks.
int ship(const Invocation& run, const HistoryReader& history, const std::string& origin) {
  const std::string url =
      open_store(run.files, run.arguments.operands()[1], run.store_access())->url();
  if (history.url_of(kOnlyShard) == url) run.arguments.reject("both operands name the same store");
  // A store has no place for shards without their log, so loose ones go as one.
  const Members members =
      history.loose_shards().empty() ? members_of(history) : Members{{kOnlyShard}};
  StoreBackup all;
  for (auto member = members.names.rbegin(); member != members.names.rend(); ++member) {
    if (members.empty.contains(*member)) {
      all.plan.warnings.push_back(*member + " has no generation yet, and is left out");
      continue;
    }
    StoreBackupOptions options = shipping_options_from(run);
    options.source = origin;
    if (Share::of_log(*member)) options.store_writer.recipients.clear();
    // One member does not know which seconds the others share.
    if (history.is_cluster() && options.store_writer.rules.is_set()) {
      options.store_writer.keep.reset();
    }
    const std::shared_ptr<ObjectStore> store =
        open_store(run.files, url + '/' + *member, run.store_access());
    StoreBackup own;
    history.read(*member, [&](FileSystem& files, const Location& location) {
      StoreReader* const source = history.store_of(*member);
      own = source != nullptr ? backup_to_store(*source, *store, options)
                              : backup_to_store(files, location, *store, options);
    });
    ship_settings(run, history, *member, store, own.plan);
    add_to_plan(all.plan, own.plan, *member);
    if (options.store_writer.keep && !options.store_writer.rules.is_set()) {
      add_to_plan(all.plan, drop_expired(*store, {options.store_writer.keep, run.dry_run()}).plan,
                  *member);
    }
    all.generations += own.generations;
    all.shipped.bytes += own.shipped.bytes;
    all.shipped.stored += own.shipped.stored;
    all.shipped.objects += own.shipped.objects;
  }
  thin_store(run, url, all.plan);
  report_upload(run, url, all);
  return 0;
}

Restored copy_of(const Invocation& run, const HistoryReader& history, const RestoreTarget& target) {
  return restore_reshaped(history, run.arguments.operands()[1], target,
                          {{copy_options_from(run, "copying")}});
}

int back_up_history(const Invocation& run, const HistoryReader& history) {
  if (run.arguments.has("cluster") && !history.is_cluster()) {
    run.arguments.reject("--cluster needs the URL of a node, such as redis://10.0.0.5:7000");
  }
  if (is_store_url(run.arguments.operands()[1])) return ship(run, history, "");
  Restored copy = copy_of(run, history, Newest{});
  restore_settings(history, Newest{}, run.dry_run(), copy);
  if (copy.whole.source_has_history) copy.whole.plan.warnings.emplace_back(kHistoryLeftOut);
  report_copy(run, copy);
  return 0;
}

/// Null if the destination is a folder. One that would refuse is not worth the server's work.
std::unique_ptr<ObjectStore> require_destination(const Invocation& run) {
  const std::string& destination = run.arguments.operands()[1];
  std::unique_ptr<ObjectStore> store;
  if (is_store_url(destination)) {
    store = open_store(run.files, destination, run.store_access());
    const StoreWriter trial{*store, shipping_options_from(run).store_writer};
  } else {
    require_vacant(run.files, run.files.resolve(destination));
  }
  return store;
}

int back_up_by_scan(const Invocation& run, const Endpoint& server) {
  const std::string& destination = run.arguments.operands()[1];
  const ScanBackupOptions options{copy_options_from(run, "scanning"), run.arguments.number("rate")};
  if (options.rate == 0U) run.arguments.reject("--rate must be above 0");
  const auto store = require_destination(run);
  if (!store && !run.arguments.has("cluster")) {
    report_copy(run, {backup_by_scan(run.files, server, destination, options).copy});
    return 0;
  }
  const PrivateFolder folder;
  run.console.rename_path(folder.path() / "copy", destination);
  const ScanBackup scanned = backup_by_scan(run.files, server, folder.path() / "copy", options);
  const Plan& plan = scanned.copy.plan;
  if (run.dry_run()) {
    store ? report_upload(run, store->url(), {plan}) : run.console.report(plan, true, "");
    return 0;
  }
  for (const std::string& warning : plan.warnings) run.console.warn(warning);
  const HistoryReader history = open_history(run.files, scanned.copy.dir.string());
  if (store) return ship(run, history, server.label());
  Reshaping layout{{options.copy}};
  if (std::ranges::all_of(scanned.shards, [](const ShardRecord& shard) {
        return shard.address.has_numeric_ip();
      })) {
    layout.shards = scanned.shards;
  }
  Restored copy = restore_reshaped(history, destination, Newest{}, layout);
  copy.whole.plan.steps.front() = plan.steps.front();
  report_copy(run, copy);
  return 0;
}

/// A live server has no history until it has been copied.
int back_up_by_replication(const Invocation& run, const Endpoint& server) {
  const std::string& destination = run.arguments.operands()[1];
  const bool is_cluster = run.arguments.has("cluster");
  const CopyOptions options = copy_options_from(run, "copying");
  const auto store = require_destination(run);
  if (!is_cluster && !store) {
    report_copy(run, {backup_server(run.files, server, destination, options)});
    return 0;
  }
  const PrivateFolder folder;
  const Path copy = folder.path() / "copy";
  if (!is_cluster) backup_server(run.files, server, copy, options);
  if (run.dry_run()) {
    if (is_cluster) require_cluster_node(server);
    const Plan plan{{fmt::format("copy {}{} over replication to {}",
                                 is_cluster ? "each shard of the cluster of " : "", server.label(),
                                 Path{destination})}};
    store ? report_upload(run, store->url(), {plan}) : run.console.report(plan, true, "");
    return 0;
  }
  if (!is_cluster) return ship(run, open_history(run.files, copy.string()), server.label());
  const UnixTime second = capture_cluster(run.files, server, folder.path(), options.progress);
  const HistoryReader history = open_history(run.files, folder.path().string());
  if (store) return ship(run, history, "");
  report_copy(run, copy_of(run, history, AtTime{second}));
  return 0;
}

int back_up_server(const Invocation& run) {
  const Endpoint server = endpoint_at(run.arguments.operands()[0], run.arguments);
  if (run.arguments.has("scan")) return back_up_by_scan(run, server);
  try {
    return back_up_by_replication(run, server);
  } catch (const Error& error) {
    if (!refuses_replication(error.what())) throw;
    ErrorContext context = error.context();
    context.advice =
        "add --scan, which needs only a client's commands; its copy is not of one moment";
    throw Error(error.kind(), error.cause(), context);
  }
}

int run_backup(const Invocation& run) {
  const std::vector<std::string>& operands = run.arguments.operands();
  const bool ships = is_store_url(operands[1]);
  if (!ships && keeping_from(run.arguments, "store-keep").window) {
    run.arguments.reject("--store-keep needs a store, such as file:///FOLDER");
  }
  if (!ships && run.arguments.has("encrypt-to")) {
    run.arguments.reject("only a store is encrypted; for one in a folder, give file:///FOLDER");
  }
  if (run.arguments.has("scan") && !is_server_url(operands[0])) {
    run.arguments.reject("--scan needs a server's URL, such as redis://10.0.0.5:6379");
  }
  if (run.arguments.has("rate") && !run.arguments.has("scan")) {
    run.arguments.reject("--rate goes with --scan");
  }
  return is_server_url(operands[0]) ? back_up_server(run) : copy_from_history(run, back_up_history);
}

}  // namespace

Verb backup_verb() {
  return {
      {"aofctl backup",
       "PATH|STORE|URL DEST|STORE",
       "Take a consistent copy, even of a live directory",
       "From a PATH it needs no pause, fork or connection. The copy ends on a committed "
       "command, is "
       "verified, and appears at DEST only when it is whole and durable. DEST must be new or "
       "empty, and becomes a dir that a server can start on.\n"
       "From a URL (redis://, rediss://, redis+sentinel:// or unix://) it takes a snapshot as a "
       "replica would, "
       "for which the server forks once. Where it allows no replication, add --scan.\n"
       "To a STORE it ships a compressed copy. Of an archive or another store it ships the "
       "history too, and "
       "only what the store lacks.",
       for_writing(joined(
           {{{"cluster", "",
              "Copy every shard of the cluster that the URL is a node of, as of "
              "one second; TMPDIR needs room for all of them"},
             {"scan", "",
              "Read the keys one by one, as a client; of a cluster, those of every shard. The copy "
              "is not of one moment"},
             {"rate", "N",
              "For --scan: at most this many keys a second, where each 4 KiB counts as one more"}},
            store_writing_options(),
            {identity_option()},
            connection_options(),
            scratch_options()})),
       {"aofctl backup /var/lib/redis /backup/redis-2026-12-21",
        "aofctl backup /backup/redis s3://backups/redis --encrypt-to age1...",
        "aofctl backup redis://10.0.0.5:6379 /backup/redis-2026-12-21"}},
      run_backup};
}

}  // namespace aofkit::cli
