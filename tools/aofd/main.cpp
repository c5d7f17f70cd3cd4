#include <csignal>

#include <malloc.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <unistd.h>

#include <aofkit/core/format.h>

#include "tools/aofd/configuration.h"
#include "tools/aofd/daemon_spec.h"
#include "tools/aofd/http/http_service.h"
#include "tools/aofd/supervisor.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

Log make_log() {
  auto logger =
      std::make_shared<spdlog::logger>("aofd", std::make_shared<spdlog::sinks::stderr_sink_mt>());
  logger->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc);
  return [logger](LogLevel level, const std::string& text) {
    const auto if_not_info = level == LogLevel::error ? spdlog::level::err : spdlog::level::warn;
    logger->log(level == LogLevel::info ? spdlog::level::info : if_not_info,
                spdlog::string_view_t{without_credentials(text)});
  };
}

/// Blocked before any thread starts, so that only `sigwait` ever sees them.
sigset_t block_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGHUP}) sigaddset(&signals, number);
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  return signals;
}

void serve(Configuration& configuration) {
  const DaemonSettings& settings = configuration.settings();
  const sigset_t signals = block_signals();
  // An arena for each thread would make memory follow the number of HTTP workers.
  ::mallopt(M_ARENA_MAX, 2);
  const Log log = make_log();
  Supervisor daemon{local_file_system(), settings, log, [] { ::kill(::getpid(), SIGTERM); },
                    [&configuration] { return configuration.warnings(); }};
  ActivityWatch activity{local_file_system(),
                         settings.archive ? settings.archive->location.dir : Path{}};
  const HttpService http{settings.listen, [&daemon] { return daemon.status(); }, activity};
  log(LogLevel::info, fmt::format("aofd {} is listening on {}:{}", version(),
                                  printable(settings.listen.host), http.port()));
  for (const std::string& warning : configuration.warnings()) log(LogLevel::warning, warning);
  daemon.start();
  for (int number = 0;
       ::sigwait(&signals, &number) == 0 && number != SIGINT && number != SIGTERM;) {
    if (number == SIGUSR1) daemon.force_rewrite();
    if (number == SIGUSR2) daemon.force_drill();
    if (number == SIGHUP) configuration.reload(log);
  }
  daemon.stop();
  log(LogLevel::info, "stopped");
}

void report_valid(std::vector<std::string> warnings, const std::optional<Error>& awaited) {
  if (awaited) warnings.push_back(fmt::format("{}; aofd would wait for it", awaited->what()));
  for (const std::string& warning : warnings) {
    fmt::print(stderr, "warning: {}\n", without_credentials(warning));
  }
  fmt::print("the settings are valid\n");
}

void dispatch(const std::vector<std::string>& words) {
  const CommandSpec spec = daemon_spec();
  const Arguments arguments{spec, words};
  if (arguments.has("help")) return fmt::print("{}", help_text(spec));
  if (arguments.has("version")) return fmt::print("aofd {}\n", version());
  FileSystem& files = local_file_system();
  Configuration configuration{files, spec, arguments};
  const DaemonSettings& settings = configuration.settings();
  const auto awaited = require_startable(files, settings);
  if (arguments.has("check-config")) return report_valid(configuration.warnings(), awaited);
  serve(configuration);
}

int run(const std::vector<std::string>& words) {
  prepare_process();
  try {
    dispatch(words);
    return 0;
  } catch (const std::exception&) {
    const Error error = current_error();
    print_error("aofd", error);
    return static_cast<int>(error.kind());
  }
}

}  // namespace
}  // namespace aofkit::cli

int main(int argc, char** argv) { return aofkit::cli::run({argv + 1, argv + argc}); }
