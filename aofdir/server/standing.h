#pragma once

// Whether a server has the newest data: a replica whose link is down does not.

#include <aofkit/aofdir/server/client.h>

namespace aofkit {

/// Why writes may have been made that the server, or its files, lack.
struct Doubt {
  std::string reason;
  std::optional<Duration> since;  ///< As an uptime. Nothing if it began before anyone was looking.
};

/// Asks one server again and again. It needs `INFO`, and uses `CLUSTER` and `CONFIG` if it may.
class StandingProbe {
 public:
  /// Throws if the server does not answer.
  std::optional<Doubt> probe(Client& server, Duration uptime);

  /// For when it did not. A replica's primary goes on without it.
  std::optional<Doubt> note_silence();
  /// How much it had sent its replicas at the last look.
  [[nodiscard]] std::uint64_t stream_offset() const { return stream_offset_; }

 private:
  std::optional<Doubt> doubt_of_replica(Client& server, const ServerInfo& info, Duration uptime);

  std::optional<Doubt> doubt_;
  std::uint64_t stream_offset_ = 0;
  bool was_replica_ = false;
  bool may_ask_cluster_ = true;
  std::optional<Duration> last_sound_;  // The uptime of the last look that found no doubt.
  Duration silence_then_{};             // For how long its primary had then sent nothing.
};

/// From the text of `CLUSTER NODES`: whether most primaries are out of this node's reach, so that
/// they may have put another in its place.
bool is_in_the_minority(std::string_view nodes);

}  // namespace aofkit
