#include "tests/support/real_server.h"

#include <thread>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/scratch_server.h>

namespace aofkit::testing {

RealServer::RealServer(const Path& dir)
    : process_(scratch_program({}),
               {"--port", "0", "--unixsocket", "redis.sock", "--save", "", "--appendonly", "yes",
                "--aof-load-truncated", "no", "--enable-debug-command", "yes"},
               dir, dir / "redis.log") {
  const Endpoint socket{.transport = Endpoint::Transport::unix_socket,
                        .host = (dir / "redis.sock").string()};
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{60};
  while (!attempt([&] { client_.emplace(socket).require({"DBSIZE"}); })) {
    if (process_.has_ended() || std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error{"redis-server did not start: " +
                               read_small_file(local_file_system(), dir / "redis.log", kMiB)};
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{2});
  }
}

}  // namespace aofkit::testing
