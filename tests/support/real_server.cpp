#include "tests/support/real_server.h"

#include <thread>

#include <aofkit/aofdir/io/files.h>

namespace aofkit::testing {

RealServer::RealServer(const Path& dir, const Path& program)
    : process_(program,
               {"--port", "0", "--unixsocket", "redis.sock", "--save", "", "--appendonly", "yes",
                "--aof-load-truncated", "no", "--enable-debug-command", "yes"},
               dir, dir / "redis.log") {
  const Endpoint socket{.transport = Endpoint::Transport::unix_socket,
                        .host = (dir / "redis.sock").string()};
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{60};
  while (!try_quietly([&] { client_.emplace(socket).require({"DBSIZE"}); })) {
    if (process_.ending() || std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error{"redis-server did not start: " +
                               read_small_file(local_file_system(), dir / "redis.log", kMiB)};
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{2});
  }
}

std::vector<Path> server_programs() {
  const char* const builds = std::getenv("AOFKIT_SERVERS");
  if (builds == nullptr || *builds == '\0') return {find_scratch_program({})};
  std::vector<Path> programs;
  for (const std::string& name : local_file_system().list(builds)) {
    Path program = find_program(Path{builds} / name / "valkey-server");
    if (program.empty()) program = find_program(Path{builds} / name / "redis-server");
    if (!program.empty() && has(ServerVersion::parse(name), Feature::multi_part)) {
      programs.push_back(program);
    }
  }
  if (programs.empty()) throw std::runtime_error{"AOFKIT_SERVERS holds no Redis 7 or Valkey"};
  return programs;
}

}  // namespace aofkit::testing
