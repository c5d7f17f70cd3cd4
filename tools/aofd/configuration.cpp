#include "tools/aofd/configuration.h"

#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/core/format.h>

#include "tools/aofd/daemon_spec.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

/// Only the names, since a value may hold a password.
std::vector<std::string_view> differing(const OptionSpecs& options, const Arguments& left,
                                        const Arguments& right) {
  std::vector<std::string_view> names;
  for (const OptionSpec& option : options) {
    if (left.all(option.name) != right.all(option.name)) names.push_back(option.name);
  }
  return names;
}

std::vector<std::string_view> needing_restart(const OptionSpecs& options, const Arguments& before,
                                              const Arguments& now) {
  const OptionSpecs live = rewrite_options();
  std::vector<std::string_view> names = differing(options, before, now);
  std::erase_if(names, [&live](std::string_view name) {
    return std::ranges::count(live, name, &OptionSpec::name) > 0;
  });
  if (now.operands() != before.operands()) names.emplace_back("path");
  return names;
}

/// Two servers in one place would make a restore give either's data.
void require_places_of_their_own(FileSystem& files, const ServerArguments& all) {
  std::map<Path, std::string> users;
  for (const auto& [name, arguments] : all) {
    for (const std::string_view option : {"archive", "store"}) {
      // Those who share a cluster share its store.
      if (option == "store" && arguments.has("share")) continue;
      for (const std::string& given : arguments.all(option)) {
        const std::size_t scheme = given.starts_with("file:///") ? 7 : 0;
        Path place = given;
        if (option == "archive" || scheme > 0) {
          try_quietly([&] { place = files.resolve(given.substr(scheme)); });
        }
        const auto user = users.emplace((place / "x").lexically_normal(), name).first;
        if (user->second == name) continue;
        arguments.reject(fmt::format("[{}] and [{}] have the same {}; give each its own",
                                     user->second, name, option));
      }
    }
  }
}

}  // namespace

ServerConfiguration::ServerConfiguration(FileSystem& files, const std::string& name,
                                         Arguments arguments)
    : files_(files),
      at_start_(std::move(arguments)),
      last_applied_(at_start_),
      labels_(labels_from(at_start_)),
      rewrite_(shared_policy(rewrite_policy_from(at_start_))) {
  obstacle_ = failure_of([this] {
    DaemonSettings own = settings_from(at_start_, files_, rewrite_);
    awaited_ = require_startable(files_, own);
    settings_ = std::move(own);
  });
  if (obstacle_ && (name.empty() || obstacle_->kind() == ErrorKind::usage)) throw Error{*obstacle_};
  warnings_.update([this](auto& warnings) { warnings = warnings_about(at_start_); });
}

DaemonSettings ServerConfiguration::settings() const {
  // A secret in a pipe cannot be read twice.
  if (settings_) return *settings_;
  DaemonSettings own = settings_from(at_start_, files_, rewrite_);
  require_startable(files_, own);
  return own;
}

void ServerConfiguration::require_valid(const OptionSpecs& options,
                                        const Arguments& arguments) const {
  const RewritePolicy policy = rewrite_policy_from(arguments);
  if (!needing_restart(options, at_start_, arguments).empty()) {
    labels_from(arguments);
    require_startable(files_, settings_from(arguments, files_, shared_policy(policy)));
  }
  if (settings_ && settings_->replica && !policy.trigger.is_off()) {
    find_scratch_program(settings_->replica->compaction.scratch);
  }
}

std::vector<std::string_view> ServerConfiguration::apply(const OptionSpecs& options,
                                                         const Arguments& arguments,
                                                         const Log& log) {
  rewrite_->update([&arguments](RewritePolicy& held) { held = rewrite_policy_from(arguments); });
  std::vector<std::string_view> changed = differing(rewrite_options(), last_applied_, arguments);
  last_applied_ = arguments;
  const std::vector<std::string_view> rest = needing_restart(options, at_start_, arguments);
  std::vector<std::string> warnings = warnings_about(rest.empty() ? arguments : at_start_);
  if (!rest.empty()) {
    warnings.push_back(fmt::format("these settings have changed, and need a restart of aofd: {}",
                                   fmt::join(rest, ", ")));
  }
  warnings_.update([&warnings](auto& standing) { standing = warnings; });
  for (const std::string& warning : warnings) log(LogLevel::warning, warning);
  return changed;
}

Configuration::Configuration(FileSystem& files, const CommandSpec& spec, Arguments command_line)
    : files_(files), spec_(spec), given_(std::move(command_line)) {
  given_.fill_in_from(options_in_environment(spec));
  servers_ = servers_for(read());
  listen_ = listen_from(servers_.begin()->second->arguments());
}

ServerArguments Configuration::read() const {
  const auto file = given_.text("config");
  if (!file) return {{"", given_}};
  ServerArguments all = options_in_config(spec_, read_small_file(files_, *file, kMiB), *file);
  if (!all.contains("") &&
      (!given_.operands().empty() || given_.has("replicaof") || given_.has("redis"))) {
    given_.reject(
        "with [NAME] lines in the config file, path, redis and replicaof belong there too; from "
        "the "
        "command line or the environment they would hold for every server");
  }
  for (auto& server : all) {
    Arguments whole = given_;
    whole.fill_in_from(server.second);
    server.second = std::move(whole);
  }
  require_places_of_their_own(files_, all);
  return all;
}

/// Changes none of those that are there.
Configuration::Servers Configuration::servers_for(const ServerArguments& all) const {
  Servers servers;
  for (const auto& [name, arguments] : all) {
    try {
      const auto known = servers_.find(name);
      if (known != servers_.end()) known->second->require_valid(spec_.options, arguments);
      servers[name] = known != servers_.end()
                          ? known->second
                          : std::make_shared<ServerConfiguration>(files_, name, arguments);
    } catch (const Error& error) {
      if (name.empty()) throw;
      throw Error(error.kind(), fmt::format("[{}]: {}", name, error.cause()), error.context());
    }
  }
  return servers;
}

void Configuration::reload(const Log& log) {
  if (!given_.has("config")) {
    return log(LogLevel::warning, "SIGHUP is ignored: without --config there is no file to reload");
  }
  std::string failure;
  try {
    apply(read(), log);
  } catch (const std::exception&) {
    log(LogLevel::error,
        fmt::format("the reload failed, so the old settings stay: {}", current_error().what()));
    // The cause may quote a line of the file, and the status is for anyone to read.
    failure = "the last reload failed, so the old settings stay; the log says why";
  }
  reload_failure_.update([&failure](std::string& last) { last = failure; });
}

void Configuration::apply(const ServerArguments& all, const Log& log) {
  if (all.contains("") == has_names()) {
    throw Error(
        ErrorKind::usage,
        "a file with [NAME] lines and one without cannot replace each other until a restart");
  }
  Servers servers = servers_for(all);
  // A running server keeps its places until a restart, whatever the file says now.
  ServerArguments in_effect;
  for (const auto& server : servers) in_effect.emplace(server.first, server.second->arguments());
  require_places_of_their_own(files_, in_effect);
  std::vector<std::string_view> changed;
  for (const auto& [name, server] : servers) {
    for (const std::string_view option :
         server->apply(spec_.options, all.at(name), log_about(name, log))) {
      if (std::ranges::count(changed, option) == 0) changed.push_back(option);
    }
  }
  servers_ = std::move(servers);
  log(LogLevel::info, changed.empty() ? "reloaded the config file; no rewrite option has changed"
                                      : fmt::format("reloaded the config file; now in effect: {}",
                                                    fmt::join(changed, ", ")));
}

Log log_about(const std::string& server, Log log) {
  if (server.empty()) return log;
  return [server, log = std::move(log)](LogLevel level, const std::string& text) {
    log(level, fmt::format("[{}] {}", server, text));
  };
}

}  // namespace aofkit::cli
