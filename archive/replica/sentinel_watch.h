#pragma once

#include <mutex>
#include <thread>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/archive/replica/primary_board.h>
#include <aofkit/core/log.h>

namespace aofkit {

/// Keeps a board in step with what the sentinels say. Each is asked on a thread of its own, so
/// that one which hangs delays no news.
class SentinelWatch {
 public:
  /// `server` has `sentinels`. The board and the clock must outlive it.
  SentinelWatch(Endpoint server, PrimaryBoard& board, const Clock& clock, Log log);

 private:
  struct Opinion {
    Endpoint primary;
    std::uint64_t epoch = 0;
    std::optional<Duration> calm_at;  ///< The last uptime at which it was running no failover.
    bool is_in_the_minority = false;
    std::string refusal;        ///< Of the question whether it is.
    std::size_t sentinels = 1;  ///< That it knows, itself included.
    std::string problem = "it has not answered yet";

    [[nodiscard]] bool agrees_with(const Opinion& other) const {
      return primary.host == other.primary.host && primary.port == other.primary.port;
    }
  };

  void ask_until(const std::stop_token& stop, std::size_t index);
  void ask(Client& sentinel, Opinion& opinion) const;
  void decide();
  [[nodiscard]] const Opinion* winner() const;
  void confirm();

  Endpoint server_;
  PrimaryBoard& board_;
  const Clock& clock_;
  Log log_;
  std::mutex mutex_;
  std::vector<Opinion> opinions_;
  std::optional<Opinion> posted_;
  std::vector<std::jthread> threads_;
};

}  // namespace aofkit
