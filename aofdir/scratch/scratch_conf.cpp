#include <algorithm>
#include <array>

#include <netinet/in.h>
#include <sys/socket.h>

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/scratch/scratch_conf.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

// Near its limit on memory, a server can crash as it starts one of jemalloc's threads.
constexpr std::string_view kFixedSettings = R"(port 0
bind 127.0.0.1
unixsocketperm 700
dir .
logfile ""
crash-memcheck-enabled no
propagation-error-behavior ignore
daemonize no
save ""
rdb-save-incremental-fsync no
appendonly yes
appendfsync no
aof-load-truncated no
auto-aof-rewrite-percentage 0
maxmemory 0
hz 100
jemalloc-bg-thread no
)";

// A primary expires keys as soon as it has loaded, and would lose one whose PERSIST comes later.
// Nothing can listen on port 0.
constexpr std::string_view kReplicaOfNobody = "replicaof 127.0.0.1 0\n";

/// The same for cluster mode, which has no `replicaof`: its primary has no address.
std::string nodes_of_nobody() {
  return fmt::format(
      "{0} :0@0 myself,slave {1} 0 0 0 connected\n"
      "{1} :0@0 master,noaddr - 0 0 1 disconnected 0-16383\n"
      "vars currentEpoch 1 lastVoteEpoch 0\n",
      std::string(40, 'a'), std::string(40, 'b'));
}

/// While `holder` is bound and does not listen, the kernel hands the port to no one else, and yet
/// the server may take it.
std::uint16_t reserve_loopback_port(Descriptor& holder) {
  holder = Descriptor{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  const int on = 1;
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (!holder || ::setsockopt(holder.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      ::bind(holder.get(), generic, size) != 0 ||
      ::getsockname(holder.get(), generic, &size) != 0) {
    throw Error::from_errno(errno, "find a loopback port for the scratch server's cluster bus", {});
  }
  return ntohs(address.sin_port);
}

Path write_private(const Path& path, std::string_view text) {
  local_file_system().remove(path);
  local_file_system().create(path, only_us(FileKind::regular))->write_at(Offset{0}, text);
  return path;
}

}  // namespace

void require_private(const Directives& settings) {
  constexpr std::array kReserved{"port",          "tls-port", "rdma-port", "unixsocket",
                                 "dir",           "include",  "pidfile",   "logfile",
                                 "replicaof",     "slaveof",  "daemonize", "appenddirname",
                                 "appendfilename"};
  for (const Directive& directive : settings) {
    if (std::ranges::count(kReserved, directive.name) == 0) continue;
    throw Error(
        ErrorKind::usage,
        fmt::format("a scratch server's '{}' cannot be set: it must stay private", directive.name));
  }
}

std::vector<std::string> write_scratch_conf(const Location& location, const Directives& settings,
                                            Descriptor& bus_port) {
  require_private(settings);
  std::string text;
  for (const Directive& directive : settings) {
    text += directive.name;
    for (const std::string& argument : directive.arguments) text += ' ' + config_word(argument);
    text += '\n';
  }
  text += fmt::format("{}unixsocket {}\nappendfilename {}\ndbfilename {}\n", kFixedSettings,
                      kScratchSocketName, location.name, kScratchSnapshotName);
  // A quieter log would not say why the server stops.
  if (setting(settings, "loglevel") != "debug") text += "loglevel notice\n";
  if (switch_in(settings, "cluster-enabled").value_or(false)) {
    const Path nodes = write_private(location.dir / "nodes.conf", nodes_of_nobody());
    text += fmt::format("cluster-config-file {}\ncluster-port {}\n", nodes.filename(),
                        reserve_loopback_port(bus_port));
  } else {
    text += kReplicaOfNobody;
  }
  write_private(location.dir / "scratch.conf", text);
  // A server takes a path with [, * or ? for a glob, so the folder's own name is left out. One that
  // does not read the file all the same has nowhere to listen, and stops.
  return {"/proc/self/cwd/scratch.conf", "--port", "0", "--bind", "127.0.0.1"};
}

}  // namespace aofkit
