#pragma once

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/aofdir/location.h>
#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/aofdir/server/client.h>

namespace aofkit {

/// Where a scratch server that works in `folder` keeps its AOF.
Location scratch_location(const Path& folder);

/// A server that takes commands only on a Unix socket in `folder`, and loads the AOF that is there.
/// It is a replica of nobody, so it expires no key. If `settings` enable cluster mode, its bus
/// listens on a free loopback port.
class ScratchServer {
 public:
  /// Returns once it has loaded. Throws a `damaged` Error if it refuses the files, and a `failed`
  /// one if it does not get that far. `progress` is called many times a second. Any call
  /// throws `OutOfScratchMemory` if it needs more than `data_limit`, which is as for a
  /// `ChildProcess`.
  ScratchServer(const Path& program, Path folder, const Directives& settings, Progress progress,
                std::optional<ByteCount> data_limit = std::nullopt);

  /// Has it write a new base, and waits for that. It forks to do so.
  void rewrite();
  /// Has it write a snapshot without a fork, and returns that file.
  Path save();

  [[nodiscard]] Client& client() { return *client_; }
  [[nodiscard]] const ScratchLog& log() const { return log_; }

 private:
  Reply ask(std::initializer_list<std::string_view> words, ScratchWork work);
  void wait_for(const std::function<bool(const ServerInfo&)>& is_done, ScratchWork work);
  [[noreturn]] void throw_why_it_stopped(ScratchWork work) const;

  Path folder_;
  Progress progress_;
  ScratchLog log_;
  Descriptor folder_handle_;
  Descriptor bus_port_;
  ChildProcess process_;
  std::optional<Client> client_;
};

}  // namespace aofkit
