#include <csignal>

#include <fmt/chrono.h>
#include <malloc.h>
#include <unistd.h>

#include <aofkit/core/format.h>

#include "tools/aofd/configuration.h"
#include "tools/aofd/daemon_spec.h"
#include "tools/aofd/http/http_service.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

void log_line(LogLevel level, const std::string& text) {
  constexpr std::array kLevels{"info", "warning", "error"};
  const Instant now = wall_clock().now();
  const std::string line =
      fmt::format("{:%Y-%m-%dT%H:%M:%S}.{:03}Z {} {}\n", fmt::gmtime(unix_seconds(second_of(now))),
                  (now - second_of(now)).count(), kLevels.at(static_cast<std::size_t>(level)),
                  without_credentials(text));
  // One call, which stdio keeps whole among threads.
  std::fwrite(line.data(), 1, line.size(), stderr);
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
  const sigset_t signals = block_signals();
  // An arena for each thread would make memory follow the number of threads.
  ::mallopt(M_ARENA_MAX, 2);
  Fleet fleet{local_file_system(), configuration, log_line, [] { ::kill(::getpid(), SIGTERM); }};
  const HttpService http{configuration.listen(), fleet};
  log_line(LogLevel::info, fmt::format("aofd {} is listening on {}:{}", version(),
                                       printable(configuration.listen().host), http.port()));
  fleet.follow_configuration();
  for (int number = 0;
       ::sigwait(&signals, &number) == 0 && number != SIGINT && number != SIGTERM;) {
    if (number == SIGUSR1) fleet.force_rewrite();
    if (number == SIGUSR2) fleet.force_drill();
    if (number != SIGHUP) continue;
    configuration.reload(log_line);
    fleet.follow_configuration();
  }
  fleet.stop();
  log_line(LogLevel::info, "stopped");
}

void report_valid(const Configuration& configuration) {
  for (const auto& [name, server] : configuration.servers()) {
    const std::string about = name.empty() ? "" : fmt::format("[{}]: ", name);
    if (const auto& obstacle = server->obstacle()) {
      throw Error(obstacle->kind(), about + obstacle->cause(), obstacle->context());
    }
    std::vector<std::string> warnings = server->warnings();
    if (const auto& awaited = server->awaited()) {
      warnings.push_back(fmt::format("{}; aofd would wait for it", awaited->what()));
    }
    for (const std::string& warning : warnings) {
      fmt::print(stderr, "warning: {}{}\n", about, without_credentials(warning));
    }
  }
  fmt::print("the settings are valid\n");
}

void dispatch(const std::vector<std::string>& words) {
  const CommandSpec spec = daemon_spec();
  const Arguments arguments{spec, words};
  if (arguments.has("help")) return fmt::print("{}", help_text(spec));
  if (arguments.has("version")) return fmt::print("aofd {}\n", version());
  Configuration configuration{local_file_system(), spec, arguments};
  arguments.has("check-config") ? report_valid(configuration) : serve(configuration);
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
