#pragma once

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/aofdir/server/child_process.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/aofdir/server/server_version.h>

namespace aofkit {

/// A server that listens only on a Unix socket in `folder`, and loads the AOF that is there under
/// the default names. It is a replica of nobody, so it expires no key.
class ScratchServer {
 public:
  /// Returns once it has loaded. Throws a `damaged` Error if it refuses the files, and a `failed`
  /// one if it does not get that far. `progress` is called many times a second.
  ScratchServer(Path folder, const ScratchOptions& options, const Directives& extra,
                Progress progress);

  /// Has it write a new base, and waits for that.
  void rewrite();

  /// The first line of its log that holds `text`, escaped; or empty.
  [[nodiscard]] std::string log_line_with(std::string_view text) const;

 private:
  void wait_for(const std::function<bool(const ServerInfo&)>& is_done, bool loading);
  [[nodiscard]] std::string last_words() const;

  Path folder_;
  Progress progress_;
  Descriptor folder_handle_;
  ChildProcess process_;
  std::optional<Client> client_;
};

/// Throws if there is no such program.
Path scratch_program(const ScratchOptions& options);

/// From the fields of `INFO server`.
ServerVersion version_in(const ServerInfo& info);

}  // namespace aofkit
