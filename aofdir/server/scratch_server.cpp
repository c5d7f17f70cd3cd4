#include <algorithm>
#include <array>
#include <fstream>
#include <thread>

#include <fcntl.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/scratch_server.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr const char* kConfName = "scratch.conf";
constexpr const char* kLogName = "scratch.log";
constexpr auto kStartTimeout = 60s;
// One slow command can keep a loading server from answering for a long time.
constexpr auto kReplyTimeout = 10min;

// A primary expires keys as soon as it has loaded, and would lose one whose PERSIST comes later.
// Nothing can listen on port 0.
constexpr std::string_view kFixedSettings = R"(port 0
unixsocket scratch.sock
unixsocketperm 700
dir .
logfile ""
loglevel notice
daemonize no
save ""
appendonly yes
appendfsync no
aof-load-truncated no
aof-timestamp-enabled no
auto-aof-rewrite-percentage 0
maxmemory 0
hz 100
replicaof 127.0.0.1 0
)";

void require_harmless(const Directive& directive) {
  constexpr std::array<std::string_view, 13> kReserved{
      "port",          "tls-port",       "unixsocket", "dir",     "include",
      "pidfile",       "logfile",        "replicaof",  "slaveof", "cluster-enabled",
      "appenddirname", "appendfilename", "daemonize"};
  if (std::ranges::find(kReserved, directive.name) != kReserved.end()) {
    throw Error(
        ErrorKind::usage,
        fmt::format("a scratch server's '{}' cannot be set: it must stay private", directive.name));
  }
}

std::vector<std::string> write_conf(const Path& folder, Directives settings,
                                    const Directives& extra) {
  std::ranges::for_each(settings, require_harmless);
  settings.insert(settings.end(), extra.begin(), extra.end());
  std::string text;
  for (const Directive& directive : settings) {
    text += directive.name;
    for (const std::string& argument : directive.arguments) text += ' ' + config_word(argument);
    text += '\n';
  }
  text += kFixedSettings;
  local_file_system()
      .create(folder / kConfName, {::geteuid(), ::getegid(), 0600})
      ->write_at(Offset{0}, text);
  return {(folder / kConfName).string()};
}

}  // namespace

Path scratch_program(const ScratchOptions& options) {
  Path found = find_program(options.program.empty() ? "redis-server" : options.program);
  if (found.empty() && options.program.empty()) found = find_program("valkey-server");
  if (!found.empty()) return found;
  throw Error(
      ErrorKind::failed,
      options.program.empty()
          ? "this needs a scratch server, and neither redis-server nor valkey-server is on PATH"
          : "there is no such program to run as a scratch server",
      {.file = options.program, .advice = "install one, or name it with --redis-server"});
}

ServerVersion version_in(const ServerInfo& info) {
  const std::string valkey = info.text("valkey_version");
  return ServerVersion::parse(valkey.empty() ? "redis-" + info.text("redis_version")
                                             : "valkey-" + valkey);
}

ScratchServer::ScratchServer(Path folder, const ScratchOptions& options, const Directives& extra,
                             Progress progress)
    : folder_(std::move(folder)),
      progress_(std::move(progress)),
      folder_handle_(::open(folder_.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)),
      process_(scratch_program(options), write_conf(folder_, options.settings, extra), folder_,
               folder_ / kLogName) {
  // A socket's path is limited to about 100 bytes, and the folder's is not.
  const Endpoint socket{.transport = Endpoint::Transport::unix_socket,
                        .host = fmt::format("/proc/self/fd/{}/scratch.sock", folder_handle_.get())};
  const auto deadline = std::chrono::steady_clock::now() + kStartTimeout;
  while (!attempt([&] { client_.emplace(socket, kReplyTimeout); }) && !process_.has_ended()) {
    if (std::chrono::steady_clock::now() > deadline) {
      throw Error(ErrorKind::failed,
                  "the scratch server did not start within a minute: " + last_words());
    }
    if (progress_) progress_(0, 0);
    std::this_thread::sleep_for(2ms);
  }
  wait_for([](const ServerInfo& info) { return info.text("loading") == "0"; }, true);
}

void ScratchServer::wait_for(const std::function<bool(const ServerInfo&)>& is_done, bool loading) {
  for (Duration pause = 1ms;; pause = std::min<Duration>(pause * 2, 50ms)) {
    std::optional<ServerInfo> info;
    if (!client_ || !attempt([&] { info = client_->info("persistence"); })) break;
    if (is_done(*info)) return;
    if (progress_) {
      progress_(static_cast<ByteCount>(info->number("loading_loaded_bytes")),
                static_cast<ByteCount>(info->number("loading_total_bytes")));
    }
    std::this_thread::sleep_for(pause);
  }
  if (const std::string line = log_line_with("handle RDB format version"); !line.empty()) {
    throw Error(
        ErrorKind::damaged, "the base is too new for the scratch server: " + line,
        {.advice =
             "name a newer one with --redis-server; aofctl check --target says how to convert it"});
  }
  if (loading && !log_line_with("Server initialized").empty() &&
      !log_line_with("ppend only file").empty()) {
    throw Error(ErrorKind::damaged, "the scratch server could not load the files: " + last_words());
  }
  if (loading && !log_line_with("BUG REPORT START").empty()) {
    throw Error(ErrorKind::damaged, "the scratch server crashed while it loaded the files: " +
                                        log_line_with("==>") + log_line_with("crashed by signal"));
  }
  if (loading && !log_line_with("AOF loading aborted").empty()) {
    throw Error(ErrorKind::damaged, "the scratch server could not load the base: " + last_words());
  }
  throw Error(
      ErrorKind::failed, "the scratch server stopped: " + last_words(),
      {.advice = "check --redis-server and --server-arg, and that the dataset fits in memory"});
}

void ScratchServer::rewrite() {
  client_->require({"BGREWRITEAOF"});
  wait_for([](const ServerInfo& info) { return !info.is_rewriting(); }, false);
  if (client_->info("persistence").text("aof_last_bgrewrite_status") != "ok") {
    throw Error(ErrorKind::failed,
                "the scratch server could not write the new base: " + last_words(),
                {.advice = "check the free disk space and memory"});
  }
}

std::string ScratchServer::log_line_with(std::string_view text) const {
  std::ifstream log{(folder_ / kLogName).string()};
  for (std::string line; std::getline(log, line);) {
    if (contains(line, text)) return printable(line.substr(0, 400));
  }
  return {};
}

std::string ScratchServer::last_words() const {
  std::vector<std::string> complaints;
  std::ifstream log{(folder_ / kLogName).string()};
  for (std::string line; std::getline(log, line);) {
    const std::size_t warning = line.find(" # ");
    const bool is_log_line =
        line.find(":M ") < 12 || line.find(":S ") < 12 || line.find(":C ") < 12;
    const bool is_noise = contains(line, "WARNING") || contains(line, "MASTER") ||
                          contains(line, "SYNC") || line.ends_with("Server initialized");
    if (trimmed(line).empty() || is_noise || (is_log_line && warning == std::string::npos)) {
      continue;
    }
    if (complaints.size() == 2) complaints.erase(complaints.begin());
    complaints.push_back(printable(line.substr(is_log_line ? warning + 3 : 0, 300)));
  }
  return complaints.empty() ? "it gave no reason" : fmt::format("{}", fmt::join(complaints, "; "));
}

}  // namespace aofkit
