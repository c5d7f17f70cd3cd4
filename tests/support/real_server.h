#pragma once

#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/aofdir/server/child_process.h>
#include <aofkit/aofdir/server/client.h>

namespace aofkit::testing {

/// A `redis-server` that has loaded `dir`, strictly. Throws if there is none, or it refuses the
/// files.
class RealServer {
 public:
  explicit RealServer(const Path& dir, const Path& program = find_scratch_program({}));

  Client& client() { return *client_; }

  std::string ask(std::initializer_list<std::string_view> words) {
    return client_->require(words).text;
  }

 private:
  ChildProcess process_;
  std::optional<Client> client_;
};

/// Every server that knows multi-part directories: those under `AOFKIT_SERVERS`, or else the one on
/// PATH.
std::vector<Path> server_programs();

}  // namespace aofkit::testing
