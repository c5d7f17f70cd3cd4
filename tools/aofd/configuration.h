#pragma once

#include "tools/aofd/option_sources.h"
#include "tools/aofd/settings.h"

namespace aofkit::cli {

/// One server's options, as at its start and after each reload.
class ServerConfiguration {
 public:
  /// Throws if they are wrong. What else keeps a server with a name from starting is its
  /// `obstacle`.
  ServerConfiguration(FileSystem& files, const std::string& name, Arguments arguments);

  [[nodiscard]] const Labels& labels() const { return labels_; }
  [[nodiscard]] const Arguments& arguments() const { return at_start_; }
  [[nodiscard]] const std::optional<Error>& obstacle() const { return obstacle_; }
  /// What a start would wait for.
  [[nodiscard]] const std::optional<Error>& awaited() const { return awaited_; }

  /// Throws while there is an obstacle.
  [[nodiscard]] DaemonSettings settings() const;

  /// Throws unless `apply` can take these.
  void require_valid(const OptionSpecs& options, const Arguments& arguments) const;
  /// Puts the rewrite options into effect, and logs what else has changed. Returns the first.
  std::vector<std::string_view> apply(const OptionSpecs& options, const Arguments& arguments,
                                      const Log& log);

  /// From any thread: options that do nothing, and how the file differs from what is in effect.
  [[nodiscard]] std::vector<std::string> warnings() const { return warnings_.get(); }

 private:
  FileSystem& files_;
  Arguments at_start_;
  Arguments last_applied_;
  Labels labels_;
  SharedRewritePolicy rewrite_;
  std::optional<DaemonSettings> settings_;
  std::optional<Error> obstacle_;
  std::optional<Error> awaited_;
  Guarded<std::vector<std::string>> warnings_;
};

/// aofd's command line, environment and config file, in falling order of weight.
class Configuration {
 public:
  using Servers = std::map<std::string, std::shared_ptr<ServerConfiguration>>;

  /// Throws if they are wrong. The spec must outlive it.
  Configuration(FileSystem& files, const CommandSpec& spec, Arguments command_line);

  [[nodiscard]] const Servers& servers() const { return servers_; }
  [[nodiscard]] bool has_names() const { return !servers_.contains(""); }
  [[nodiscard]] const ListenAddress& listen() const { return listen_; }

  /// Reads the file again. If anything is wrong with it, all stays as it was.
  void reload(const Log& log);

  /// From any thread. Empty unless the last reload has failed.
  [[nodiscard]] std::string reload_failure() const { return reload_failure_.get(); }

 private:
  [[nodiscard]] ServerArguments read() const;
  [[nodiscard]] Servers servers_for(const ServerArguments& all) const;
  void apply(const ServerArguments& all, const Log& log);

  FileSystem& files_;
  const CommandSpec& spec_;
  Arguments given_;  // Outside the file.
  Servers servers_;
  ListenAddress listen_;
  Guarded<std::string> reload_failure_;
};

/// With the server's name, if it has one, before each line.
Log log_about(const std::string& server, Log log);

}  // namespace aofkit::cli
