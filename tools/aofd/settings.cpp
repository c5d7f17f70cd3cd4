#include "tools/aofd/settings.h"

#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/scratch/scratch_conf.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/settings/settings_store.h>
#include <aofkit/archive/writer/recovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

#include "tools/aofd/daemon_spec.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

ArchiveOptions archive_from(const Arguments& arguments, const Path& dir, FileSystem& files) {
  const Path resolved = files.resolve(dir);
  // With the source's names, the source's own redis.conf can start on a restore.
  Names names = names_from(arguments);
  if (!arguments.operands().empty()) {
    try_quietly([&] {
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

std::vector<ShippingOptions> shipping_from(const Arguments& arguments) {
  std::vector<std::string> urls = arguments.all("store");
  urls.erase(std::unique(urls.begin(), urls.end()), urls.end());
  if (urls.size() > 2) arguments.reject("--store may be given twice at most");
  if (urls.size() == 2 && StoreRecord{urls[0]}.is_of(urls[1])) {
    arguments.reject("both --store name the same store");
  }
  const Keeping keeping = keeping_from(arguments, "store-keep");
  ShippingOptions options{.access = access_from(arguments),
                          .recipients = recipients_from(arguments),
                          .keep = keeping.window,
                          .tiers = keeping.tiers};
  options.interval = arguments.seconds("store-interval").value_or(options.interval);
  if (options.interval <= Duration{}) arguments.reject("--store-interval must be above 0");
  options.max_lag =
      arguments.seconds("store-max-lag")
          .value_or(std::max<Duration>(std::chrono::minutes{5}, 3 * options.interval));
  if (options.max_lag <= options.interval) {
    arguments.reject("--store-max-lag must be above --store-interval");
  }
  std::vector<ShippingOptions> all(urls.size(), options);
  for (std::size_t index = 0; index < urls.size(); ++index) {
    all[index].url = urls[index];
    if (urls.size() == 2) all[index].other_url = urls[1 - index];
  }
  return all;
}

DrillSettings drills_from(const Arguments& arguments) {
  const auto unless_zero = [](Duration interval) {
    return interval > Duration{} ? std::optional{interval} : std::nullopt;
  };
  DrillSettings drills{
      unless_zero(arguments.duration("drill-every").value_or(Duration{})),
      unless_zero(arguments.duration("verify-every").value_or(std::chrono::days{7})),
      scratch_from(arguments), identities_from(arguments)};
  if (drills.drill_every) require_private(drills.scratch.settings);
  return drills;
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
  if (arguments.has("keep-settings") && has_path && !arguments.has("redis")) {
    arguments.reject("--keep-settings needs --redis URL, to ask the server for them");
  }
  for (const OptionSpec& option : sentinel_options()) {
    if (arguments.has(option.name) && has_path && !arguments.has("redis")) {
      arguments.reject(fmt::format("--{} needs a redis+sentinel:// URL", option.name));
    }
  }
  if (arguments.has("share") && !arguments.has("cluster")) {
    arguments.reject("--share needs --cluster");
  }
  for (const OptionSpec& option : name_options()) {
    arguments.require_at_most_one_of({"cluster", option.name});
  }
  for (const std::string_view option :
       {"replicaof", "keep", "keep-size", "appendfsync", "require-archive", "store", "drill-every",
        "verify-every", "keep-settings"}) {
    if (arguments.has(option) && !arguments.has("archive")) {
      arguments.reject(fmt::format("--{} needs --archive DIR", option));
    }
  }
  for (const std::string_view option :
       {"store-interval", "store-keep", "store-keep-daily", "store-keep-weekly",
        "store-keep-monthly", "store-max-lag", "store-timeout", "encrypt-to", "instance-metadata",
        "identity", "allow-plain-settings"}) {
    if (arguments.has(option) && !arguments.has("store")) {
      arguments.reject(fmt::format("--{} needs --store STORE", option));
    }
  }
}

/// Taken for a redis.conf, it would leave aofd running with nothing to do.
void require_not_own_config(const Arguments& arguments, const Path& path, FileSystem& files) {
  std::vector<NumberedLine> lines;
  try_quietly([&] {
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

ListenAddress listen_from(const Arguments& arguments) {
  const std::string text = arguments.text("listen").value_or(std::string{kDefaultListenAddress});
  const std::size_t colon = text.rfind(':');
  const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
  if (colon == std::string::npos || colon == 0 || !port) {
    arguments.reject(
        fmt::format("--listen takes HOST:PORT, such as 127.0.0.1:9379, not '{}'", printable(text)));
  }
  const bool in_brackets = text.starts_with('[') && text[colon - 1] == ']';
  return {in_brackets ? text.substr(1, colon - 2) : text.substr(0, colon), *port};
}

Labels labels_from(const Arguments& arguments) {
  Labels labels;
  for (const std::string& text : arguments.all("label")) {
    const std::string name = text.substr(0, text.find('='));
    const bool is_plain = matches_glob("[a-z]*", name) && !matches_glob("*[^a-z0-9_]*", name);
    if (!is_plain || name.size() + 1 >= text.size() || name == "server" || name == "shard" ||
        !labels.emplace(name, to_json_text(text.substr(name.size() + 1))).second) {
      arguments.reject(fmt::format(
          "--label takes NAME=VALUE, where NAME is of small letters, digits and underscores, is "
          "given once, and is neither server nor shard; not '{}'",
          printable(text)));
    }
  }
  return labels;
}

DaemonSettings settings_from(const Arguments& arguments, FileSystem& files,
                             SharedRewritePolicy rewrite) {
  require_coherent(arguments);
  DaemonSettings settings{
      .names = names_from(arguments),
      .redis = endpoint_from(arguments, "redis"),
      .rewrite = std::move(rewrite),
      .keeps_settings = arguments.has("keep-settings"),
      .wait_for_server = arguments.seconds("wait-for-server").value_or(Duration{})};
  listen_from(arguments);
  if (!arguments.operands().empty()) settings.path = arguments.operands().front();
  if (settings.path) require_not_own_config(arguments, *settings.path, files);
  if (const auto dir = arguments.text("archive")) {
    settings.archive = archive_from(arguments, *dir, files);
    settings.drills = drills_from(arguments);
  }
  if (arguments.has("store")) settings.stores = shipping_from(arguments);
  for (const ShippingOptions& store : settings.stores) {
    if (settings.keeps_settings && !arguments.has("allow-plain-settings") &&
        exposes_secrets(store.url, store.recipients)) {
      arguments.reject(
          "--keep-settings would put the server's passwords in a bucket that is not encrypted; add "
          "--encrypt-to, or --allow-plain-settings");
    }
  }
  if (arguments.has("cluster")) {
    settings.cluster = Share::parse(arguments.text("share").value_or("1/1"));
    if (!settings.cluster) arguments.reject("--share takes NUMBER/COUNT, such as 2/3");
  }
  if (const auto primary = endpoint_from(arguments, "replicaof")) {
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

RewritePolicy rewrite_policy_from(const Arguments& arguments) {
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
  policy.window = arguments.parsed("rewrite-window", DailyWindow::parse);
  policy.jitter = arguments.duration("rewrite-jitter").value_or(Duration{});
  return policy;
}

std::vector<std::string> warnings_about(const Arguments& arguments) {
  std::vector<std::string> warnings;
  const bool has_growth_trigger = rewrite_policy_from(arguments).trigger.percentage > 0;
  for (const OptionSpec& option : rewrite_options()) {
    if (!arguments.has(option.name)) continue;
    const bool switches_off = option.name == "auto-aof-rewrite-percentage" && !has_growth_trigger;
    if (!arguments.has("redis") && !arguments.has("replicaof") && !switches_off) {
      warnings.push_back(fmt::format(
          "--{} does nothing without --redis URL, since aofd has no server to ask for a rewrite",
          option.name));
    } else if (!has_growth_trigger &&
               (option.name == "rewrite-window" || option.name == "rewrite-jitter")) {
      warnings.push_back(fmt::format(
          "--{} does nothing with aofd's --auto-aof-rewrite-percentage 0, since it holds back only "
          "rewrites for growth",
          option.name));
    }
  }
  for (const std::string_view option : {"cacert", "cert", "key"}) {
    if (const auto file = arguments.text(option); file && !local_file_system().info(*file)) {
      warnings.push_back(fmt::format(
          "--{} names {}, which was not there when the settings were read", option, Path{*file}));
    }
  }
  if (const auto lack = arguments.has("drill-every")
                            ? failure_of([&] { find_scratch_program(scratch_from(arguments)); })
                            : std::nullopt) {
    warnings.push_back(fmt::format("--drill-every can load nothing: {}", lack->what()));
  }
  if (arguments.has("allow-newer-rdb") && !arguments.has("replicaof")) {
    warnings.emplace_back("--allow-newer-rdb does nothing without --replicaof");
  }
  return warnings;
}

Location find_directory(FileSystem& files, const DaemonSettings& settings) {
  if (!settings.path) return settings.archive->location;
  const auto require_archive_elsewhere = [&settings](const Path& dir, const Path& aof_dir) {
    if (!settings.archive) return;
    const Location& archive = settings.archive->location;
    if (archive.dir == dir || is_within(archive.aof_dir, aof_dir)) {
      throw Error(ErrorKind::usage, "is the watched directory, in which aofd never writes",
                  {.file = archive.dir, .advice = "give --archive a folder of its own"});
    }
  };
  if (const Path path = files.resolve(*settings.path); !files.info(path)) {
    require_archive_elsewhere(path, location_in(path).aof_dir);
  }
  Location location = locate(files, *settings.path, settings.names).whole_aof();
  require_archive_elsewhere(files.resolve(location.dir), files.resolve(location.aof_dir));
  return location;
}

std::optional<Error> require_startable(FileSystem& files, const DaemonSettings& settings) {
  for (const ShippingOptions& store : settings.stores) open_store(files, store.url, store.access);
  if (settings.replica && !settings.rewrite->get().trigger.is_off()) {
    find_scratch_program(settings.replica->compaction.scratch);
  }
  if (const auto& archive = settings.archive) {
    if (files.info(archive->location.dir) && !is_folder(files, archive->location.dir)) {
      throw Error(ErrorKind::failed, "is not a folder, so it cannot hold an archive",
                  {.file = archive->location.dir});
    }
    const Path dir = archive->location.dir / (settings.cluster ? settings.cluster->log_name() : "");
    if (!archive->may_create) {
      require_an_archive(View::pin(files, settings.cluster ? location_in(dir) : archive->location));
    }
  }
  auto absence = failure_of([&] { find_directory(files, settings); });
  // A directory that is not there yet is waited for; a wrong command line is not.
  if (absence && absence->kind() == ErrorKind::usage) throw Error{*absence};
  return absence;
}

}  // namespace aofkit::cli
