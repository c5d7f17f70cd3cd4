#pragma once

#include <aofkit/aofdir/locate/view_cache.h>
#include <aofkit/aofdir/server/standing.h>
#include <aofkit/rewrite/live.h>
#include <aofkit/rewrite/timing.h>

namespace aofkit {

/// What the manifest alone shows: each failed rewrite leaves an extra incr.
RewriteStatus rewrite_status_shown_by(const Manifest& manifest);

struct ServerStatus {
  bool is_connected = false;
  bool is_owner = false;
  bool is_loading = false;
  std::string problem = "it has not been asked yet";
  std::optional<Doubt> doubt;  ///< Why its files may lack writes.
  bool misses_writes = false;  ///< That is no matter of replication: it cannot log its own.
};

/// Asks a live server to rewrite when that is due. `BGREWRITEAOF` bypasses the server's own
/// limiter, so the backoff is applied here. It keeps no state of its own across restarts: each
/// failed rewrite leaves an extra incr in the manifest, and those are counted.
class RewriteScheduler {
 public:
  RewriteScheduler(Endpoint server, FileSystem& files, const Clock& clock,
                   SharedRewritePolicy policy, Log log);

  /// Looks at the server once, and may start a rewrite. A server out of reach is no exception.
  void step(const Location& location);

  /// The next rewrite goes ahead whatever the trigger, the window, the backoff and the free space.
  void force() { forced_ = true; }

  [[nodiscard]] const RewriteStatus& rewrite_status() const { return rewrite_; }
  [[nodiscard]] const ServerStatus& server_status() const { return server_; }

 private:
  void poll(const Location& location);
  std::optional<Doubt> doubt_of_files(const View& view, const ServerInfo& info);
  void note_wait(const ServerInfo& info);
  void note_outcomes(const View& view, const ServerInfo& info);
  [[nodiscard]] std::string obstacle(const View& view, const ServerInfo& info,
                                     const std::string& of_timing);
  void start(const View& view);
  void ask_about_own_rewrites();

  Endpoint endpoint_;
  FileSystem& files_;
  const Clock& clock_;

  Log log_;
  RewriteTiming timing_;
  std::optional<Client> client_;
  ViewCache views_;
  StandingProbe standing_;
  std::optional<Duration> last_logged_at_;  // The last uptime at which writes reached the files.
  struct Seen {
    BaseIdentity base;
    std::size_t incrs = 0;
  };
  std::optional<Seen> last_seen_;  // While no rewrite was under way.
  bool awaits_outcome_ = false;
  bool forced_ = false;
  std::optional<Duration> next_question_;  // An uptime. Nothing once the server has refused it.
  bool warned_of_disk_ = false;
  bool warned_of_wait_ = false;
  bool has_had_problem_ = false;
  RewriteStatus rewrite_;
  ServerStatus server_;
};

}  // namespace aofkit
