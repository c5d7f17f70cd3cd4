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

}  // namespace

Configuration::Configuration(FileSystem& files, const CommandSpec& spec, Arguments command_line)
    : files_(files),
      spec_(spec),
      command_line_(std::move(command_line)),
      at_start_(read()),
      last_applied_(at_start_),
      settings_(settings_from(at_start_, files)) {
  warnings_.update([this](auto& warnings) { warnings = warnings_about(at_start_); });
}

Arguments Configuration::read() const {
  Arguments arguments = command_line_;
  if (const auto file = arguments.text("config")) {
    arguments.add_config(read_small_file(files_, *file, kMiB), *file);
  }
  return arguments;
}

void Configuration::reload(const Log& log) {
  if (!command_line_.has("config")) {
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

void Configuration::apply(const Arguments& arguments, const Log& log) {
  const OptionSpecs live = rewrite_options();
  std::vector<std::string_view> needs_restart = differing(spec_.options, at_start_, arguments);
  std::erase_if(needs_restart, [&live](std::string_view name) {
    return std::ranges::count(live, name, &OptionSpec::name) > 0;
  });
  if (arguments.operands() != at_start_.operands()) needs_restart.emplace_back("path");
  // Otherwise they are known to be right, and a secret in a pipe cannot be read twice.
  if (!needs_restart.empty()) require_startable(files_, settings_from(arguments, files_));
  const RewritePolicy policy = rewrite_policy_from(arguments);
  if (settings_.replica && !policy.trigger.is_off()) {
    find_scratch_program(settings_.replica->compaction.scratch);
  }

  settings_.rewrite->update([&policy](RewritePolicy& held) { held = policy; });
  const std::vector<std::string_view> changed = differing(live, last_applied_, arguments);
  last_applied_ = arguments;
  std::vector<std::string> warnings = warnings_about(needs_restart.empty() ? arguments : at_start_);
  if (!needs_restart.empty()) {
    warnings.push_back(fmt::format("these settings have changed, and need a restart of aofd: {}",
                                   fmt::join(needs_restart, ", ")));
  }
  warnings_.update([&warnings](auto& standing) { standing = warnings; });
  for (const std::string& warning : warnings) log(LogLevel::warning, warning);
  log(LogLevel::info, changed.empty() ? "reloaded the config file; no rewrite option has changed"
                                      : fmt::format("reloaded the config file; now in effect: {}",
                                                    fmt::join(changed, ", ")));
}

std::vector<std::string> Configuration::warnings() const {
  std::vector<std::string> all = warnings_.get();
  if (std::string failure = reload_failure_.get(); !failure.empty()) {
    all.push_back(std::move(failure));
  }
  return all;
}

}  // namespace aofkit::cli
