#pragma once

#include <set>

#include <aofkit/archive/cluster/topology/cluster_times.h>
#include <aofkit/archive/history/history_reader.h>
#include <aofkit/core/error.h>

namespace aofkit {

/// What a cluster's archive reaches, as of one reading.
struct ClusterHistory {
  /// Throws if a log is missing or cannot be read. A shard that cannot be read has no seconds.
  static ClusterHistory read(const HistoryReader& source);

  std::vector<std::unique_ptr<ClusterLog>> logs;
  std::optional<ClusterTimes> times;
  ShardTimesByName shards;
  std::map<std::string, Error> unreadable;
  std::map<std::string, ByteCount> sizes;
  std::set<std::string> empty;  ///< Their manifests list no base yet.
  std::vector<std::string> warnings;
  SharedWindow window;
  std::vector<ClockJump> jumps;  ///< Of all shards.
  bool is_being_written = false;
  bool has_cold = false;  ///< Seconds in cold storage are missing from the window.

  /// The last sample that every log has.
  [[nodiscard]] std::optional<UnixTime> last_sample() const;
  [[nodiscard]] bool can_restore(const std::string& shard, UnixTime second) const;
  /// What keeps the newest second from being restored.
  [[nodiscard]] std::vector<std::string> problems() const;
  /// Why a second outside the window is so.
  [[nodiscard]] std::string why_not(UnixTime second) const;
};

/// What a verb that goes through all of a history has to visit.
struct Members {
  /// The logs, and then the shards that they name and that have not been removed.
  std::vector<std::string> names;
  std::set<std::string> unreadable;
  std::set<std::string> empty;        ///< They have no generation yet.
  std::vector<std::string> problems;  ///< Of the whole.
  bool has_moves = false;             ///< Keys have moved between them.
};

Members members_of(const HistoryReader& source);

}  // namespace aofkit
