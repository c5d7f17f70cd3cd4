#pragma once

#include <stop_token>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/server/redis_conf.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/core/guarded.h>
#include <aofkit/rewrite/scheduler.h>

namespace aofkit {

struct ArchiveStatus {
  std::string problem = "it has not caught up with its source yet";  ///< Empty while all is well.
  std::string doubt;  ///< Why the source itself may lack writes.
  std::vector<std::string> warnings;
  Directives server_settings;                ///< Those that a primary has told.
  std::optional<ByteCount> lag_bytes;        ///< Nothing where the source cannot tell.
  std::optional<ClockReading> last_success;  ///< When it last held all that the source had written.
  std::optional<bool> is_connected;          ///< To a primary.
  std::optional<RewriteStatus> rewrite;      ///< Where aofd itself rewrites.
  std::optional<std::chrono::seconds> clock_skew;  ///< How far the server's clock is ahead.
};

/// Feeds an archive from one kind of source. Failures are reported in its status and tried again.
class ArchiveSource {
 public:
  virtual ~ArchiveSource() = default;

  /// Returns when asked to stop, with the archive synced. Throws only for what trying again cannot
  /// mend.
  virtual void run(const std::stop_token& stop) = 0;
  /// These two from any thread.
  [[nodiscard]] virtual ArchiveStatus status() const = 0;
  virtual void force_rewrite() {}
};

}  // namespace aofkit
