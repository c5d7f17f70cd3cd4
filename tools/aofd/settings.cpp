#include "tools/aofd/settings.h"

#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

#include "tools/aofd/sentinel_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

ListenAddress listen_from(const Arguments& arguments) {
  const std::string text = arguments.text("listen").value_or("127.0.0.1:9379");
  const std::size_t colon = text.rfind(':');
  const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
  if (colon == std::string::npos || colon == 0 || !port) {
    arguments.reject(
        fmt::format("--listen takes HOST:PORT, such as 127.0.0.1:9379, not '{}'", printable(text)));
  }
  const bool in_brackets = text.starts_with('[') && text[colon - 1] == ']';
  return {in_brackets ? text.substr(1, colon - 2) : text.substr(0, colon), *port};
}

RewritePolicy policy_from(const Arguments& arguments) {
  RewritePolicy policy;
  RewriteTrigger& trigger = policy.trigger;
  trigger.percentage = arguments.number("auto-aof-rewrite-percentage").value_or(trigger.percentage);
  trigger.min_size = arguments.size("auto-aof-rewrite-min-size").value_or(trigger.min_size);
  trigger.max_size = arguments.size("rewrite-max-size").value_or(trigger.max_size);
  BackoffSettings& backoff = policy.backoff;
  backoff.threshold = arguments.number("rewrite-backoff-after").value_or(backoff.threshold);
  backoff.first_delay = arguments.duration("rewrite-backoff").value_or(backoff.first_delay);
  backoff.cap = arguments.duration("rewrite-backoff-max")
                    .value_or(std::max(backoff.cap, backoff.first_delay));
  return policy;
}

ArchiveOptions archive_from(const Arguments& arguments, const Path& dir, FileSystem& files) {
  const Path resolved = files.resolve(dir);
  // With the source's names, the source's own redis.conf can start on a restore.
  Names names = names_from(arguments);
  if (!arguments.operands().empty()) {
    attempt([&] {
      const Location source = locate(files, arguments.operands().front(), names);
      names = {source.name, source.aof_dir.filename().string()};
    });
  }
  const std::string fsync = arguments.text("appendfsync").value_or("everysec");
  ArchiveOptions options{.location = location_in(resolved, names),
                         .retention = retention_from(arguments),
                         .claim = claim_from(arguments),
                         .may_create = !arguments.has("require-archive")};
  if (!arguments.has("cluster") && !cluster_logs_in(files, resolved).empty()) {
    arguments.reject(fmt::format(
        "{} is the archive of a cluster; add --cluster, or give another folder", resolved));
  }
  // Whatever AOF is there already must be seen, to be continued or refused.
  if (!arguments.has("cluster") && is_folder(files, resolved)) {
    const Location found = locate(files, resolved);
    if (View::pin(files, found).layout != Layout::empty) options.location = found;
  }
  if (fsync != "everysec") {
    options.fsync = fsync == "always" ? FsyncPolicy::always : FsyncPolicy::no;
  }
  return options;
}

ShippingOptions shipping_from(const Arguments& arguments) {
  ShippingOptions options{*arguments.text("store"), access_from(arguments),
                          recipients_from(arguments)};
  options.interval = arguments.seconds("store-interval").value_or(options.interval);
  options.keep = arguments.duration("store-keep");
  if (options.interval <= Duration{}) arguments.reject("--store-interval must be above 0");
  return options;
}

void require_coherent(const Arguments& arguments) {
  const bool has_path = !arguments.operands().empty();
  if (has_path == arguments.has("replicaof")) {
    arguments.reject("give either PATH, the directory to watch, or --replicaof URL");
  }
  arguments.require_at_most_one_of({"redis", "replicaof"});
  if (arguments.has("cluster") && has_path) {
    arguments.reject("--cluster needs --replicaof URL, of any node");
  }
  if (arguments.has("share") && !arguments.has("cluster")) {
    arguments.reject("--share needs --cluster");
  }
  for (const OptionSpec& option : name_options()) {
    arguments.require_at_most_one_of({"cluster", option.name});
  }
  for (const std::string_view option :
       {"replicaof", "keep", "keep-size", "appendfsync", "require-archive", "store"}) {
    if (arguments.has(option) && !arguments.has("archive")) {
      arguments.reject(fmt::format("--{} needs --archive DIR", option));
    }
  }
  for (const std::string_view option : {"store-interval", "store-keep", "store-max-lag",
                                        "store-timeout", "encrypt-to", "instance-metadata"}) {
    if (arguments.has(option) && !arguments.has("store")) {
      arguments.reject(fmt::format("--{} needs --store STORE", option));
    }
  }
}

/// Taken for a redis.conf, it would leave aofd running with nothing to do.
void require_not_own_config(const Arguments& arguments, const Path& path, FileSystem& files) {
  std::vector<NumberedLine> lines;
  attempt([&] {
    if (role_of_file(files, path) == FileRole::redis_conf) {
      lines = setting_lines(read_small_file(files, path, kMiB));
    }
  });
  for (const NumberedLine& line : lines) {
    const std::string name = lower_case(line.text.substr(0, line.text.find_first_of(" \t=")));
    if (name == "path" || name == "archive") {
      arguments.reject(fmt::format(
          "{} is aofd's own config file, not a redis.conf; put --config before it", path));
    }
  }
}

}  // namespace

DaemonSettings settings_from(const Arguments& arguments, FileSystem& files) {
  require_coherent(arguments);
  DaemonSettings settings{.names = names_from(arguments),
                          .listen = listen_from(arguments),
                          .redis = endpoint_from(arguments, "redis"),
                          .rewrite = policy_from(arguments)};
  if (!arguments.operands().empty()) settings.path = arguments.operands().front();
  if (settings.path) require_not_own_config(arguments, *settings.path, files);
  if (const auto dir = arguments.text("archive")) {
    settings.archive = archive_from(arguments, *dir, files);
  }
  if (arguments.has("store")) {
    settings.store = shipping_from(arguments);
    settings.store_max_lag =
        arguments.seconds("store-max-lag")
            .value_or(std::max<Duration>(std::chrono::minutes{5}, 3 * settings.store->interval));
    if (settings.store_max_lag <= settings.store->interval) {
      arguments.reject("--store-max-lag must be above --store-interval");
    }
  }
  if (arguments.has("cluster")) {
    settings.cluster = Share::parse(arguments.text("share").value_or("1/1"));
    if (!settings.cluster) arguments.reject("--share takes NUMBER/COUNT, such as 2/3");
  }
  settings.sentinel = sentinels_from(arguments);
  if (const auto primary =
          settings.sentinel ? settings.sentinel->server : endpoint_from(arguments, "replicaof")) {
    settings.replica = {.primary = *primary,
                        .rewrite = settings.rewrite,
                        .compaction = {.allow_newer_rdb = arguments.has("allow-newer-rdb"),
                                       .scratch = scratch_from(arguments)}};
    settings.replica->timeout =
        arguments.seconds("repl-timeout").value_or(settings.replica->timeout);
    if (settings.replica->timeout <= Duration{}) arguments.reject("--repl-timeout must be above 0");
  }
  return settings;
}

CommandSpec daemon_spec() {
  return {
      "aofd",
      "[PATH]",
      "Watch a live AOF directory, schedule its rewrites, and archive it",
      "With PATH, which is a server's dir, its AOF directory or its redis.conf, aofd watches that "
      "directory and never writes in it. With --replicaof it attaches to a primary as a replica "
      "instead, and is itself the owner of the archive.\n"
      "It serves /status, /manifest, /healthz and /metrics over HTTP, read-only. SIGUSR1 forces a "
      "rewrite, or a full sync that is being held back; SIGTERM stops it cleanly.",
      joined(
          {{{"config", "FILE",
             "Read options from this file, as 'name = value' lines; PATH is 'path'. The command "
             "line overrules it"},
            {"listen", "HOST:PORT", "Where HTTP is served (default: 127.0.0.1:9379)"},
            {"redis", "URL",
             "The directory's server, to be asked for rewrites: redis://, rediss:// or unix://"},
            {"replicaof", "URL",
             "The primary to archive over replication, in place of PATH; HOST:PORT will do. With "
             "redis+sentinel://HOST:PORT[,HOST:PORT...]/NAME it follows failovers"},
            {"cluster", "", "Archive every shard of the cluster that the URL is a node of"},
            {"share", "NUMBER/COUNT",
             "Take only this share of the shards, where COUNT aofd divide a cluster"},
            {"repl-timeout", "DURATION",
             "Reconnect when the primary has been silent this long (default: 60s)"},
            {"archive", "DIR", "Keep every command here, for aofctl restore"},
            {"require-archive", "",
             "Never create an archive: a volume that is not mounted looks just like a first start"},
            {"appendfsync", "always|everysec|no",
             "When the archive is synced (default: everysec)"}},
           retention_options(),
           {{"store", "STORE", "Ship the archive here: s3://BUCKET/PREFIX or file:///FOLDER"},
            {"store-interval", "DURATION",
             "Ship new writes this often, or at every 16 MiB (default: 10s)"},

            {"store-max-lag", "DURATION",
             "Be unhealthy while the store is further behind than this (default: 5m)"}},
           store_writing_options(),
           {{"auto-aof-rewrite-percentage", "N",
             "Rewrite after this much growth; 0 is off (default: 100)"},
            {"auto-aof-rewrite-min-size", "SIZE",
             "But not for growth below this size (default: 64mb)"},
            {"rewrite-max-size", "SIZE", "Also rewrite above this size, after a tenth of growth"},
            {"rewrite-backoff", "DURATION",
             "The first wait once rewrites keep failing; it doubles each time (default: 1m)"},
            {"rewrite-backoff-max", "DURATION", "The longest wait (default: 1h)"},
            {"rewrite-backoff-after", "N", "The failure in a row from which to wait (default: 3)"},
            {"allow-newer-rdb", "",
             "With --replicaof, accept bases that the primary may be too old to read"}},
           scratch_options(),
           connection_options(),
           sentinel_options(),
           name_options(),
           claim_options(),
           {{"version", "", "Show the version"}, {"help", "", "Show this help"}}}),
      {"aofd /var/lib/redis --redis redis://127.0.0.1:6379 --archive /backup/redis --keep 7d",
       "aofd /var/lib/redis --archive /backup/redis --store s3://backups/redis --encrypt-to "
       "age1...",
       "aofd --replicaof redis://10.0.0.5:6379 --archive /backup/redis --appendfsync always",
       "aofd --replicaof redis://10.0.0.5:7000 --cluster --archive /backup/cluster"}};
}

}  // namespace aofkit::cli
