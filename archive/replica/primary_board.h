#pragma once

#include <stop_token>
#include <vector>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/aofdir/server/standing.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

/// Says which server is the primary. Whoever asks the sentinels or the cluster writes on it, and
/// the source that archives that primary reads it. Any thread may call.
class PrimaryBoard {
 public:
  /// One server's time as the primary.
  struct Term {
    std::optional<Endpoint> primary;
    std::vector<Endpoint> replicas;
    std::stop_token ended;
  };

  /// Another address than the last one ends the term. Returns whether it is another.
  bool post(const Endpoint& primary, std::vector<Endpoint> replicas = {});
  /// At this uptime, no other server had taken over yet.
  void confirm(Duration uptime);
  /// Why it is not known whether the primary still is one; or empty.
  void set_problem(std::string problem);
  /// Why another may well have taken over, as on the far side of a partition; or empty.
  void set_doubt(std::string reason);

  [[nodiscard]] Term term() const;
  [[nodiscard]] std::string problem() const { return state_.get().problem; }
  [[nodiscard]] std::optional<Doubt> doubt() const;
  /// The uptime from which an earlier primary may have been deposed, until that is recorded.
  [[nodiscard]] std::optional<Duration> deposed_since() const { return state_.get().deposed_since; }
  void note_recorded(Duration deposed_since);

  /// How far the archive has the stream.
  void report(std::string_view position);
  [[nodiscard]] std::optional<ReplicationPosition> position() const;

 private:
  struct State {
    std::optional<Endpoint> primary;
    std::vector<Endpoint> replicas;
    std::stop_source term;
    std::optional<Duration> confirmed;
    std::optional<Duration> deposed_since;
    std::string problem;
    std::string doubt;
  };

  mutable Guarded<State> state_;
  Guarded<std::string> position_;
};

}  // namespace aofkit
