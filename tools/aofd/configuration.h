#pragma once

#include "tools/aofd/settings.h"

namespace aofkit::cli {

/// aofd's command line and config file, as at the start and after each reload.
class Configuration {
 public:
  /// Throws if they are wrong. The spec must outlive it.
  Configuration(FileSystem& files, const CommandSpec& spec, Arguments command_line);

  [[nodiscard]] const DaemonSettings& settings() const { return settings_; }

  /// Reads the file again, puts the rewrite options into effect, and logs what else has changed.
  /// If anything is wrong with it, all stays as it was.
  void reload(const Log& log);

  /// From any thread: options that do nothing, and how the file differs from what is in effect.
  [[nodiscard]] std::vector<std::string> warnings() const;

 private:
  [[nodiscard]] Arguments read() const;
  void apply(const Arguments& arguments, const Log& log);

  FileSystem& files_;
  const CommandSpec& spec_;
  Arguments command_line_;
  Arguments at_start_;
  Arguments last_applied_;
  DaemonSettings settings_;
  Guarded<std::vector<std::string>> warnings_;
  Guarded<std::string> reload_failure_;
};

}  // namespace aofkit::cli
