#pragma once

#include <map>

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/cluster/topology/log_entry.h>
#include <aofkit/archive/timeline/time_set.h>

namespace aofkit {

/// The cluster as of one sample.
struct TopologySample {
  std::map<std::string, ShardRecord> shards;  ///< By name.
  std::size_t assigned = 0;
  StreamsArrived arrived{UnixTime{}};
  /// Only of a sample that is being taken: the shards that have left with writes still on their
  /// way.
  std::map<std::string, UnixTime> cut_short;

  void apply(const LogEntry& entry);
};

/// What one aofd has seen of a cluster, in the order of time.
class ClusterLog {
 public:
  /// Where the samples begin anew at a second that it has, as after a step of the clock, the
  /// entries from that second on go.
  void add(LogEntry entry);
  /// The samples have gone on until then with nothing more to note.
  void reach(UnixTime sample) { last_ = sample; }
  void forget_before(UnixTime sample);

  [[nodiscard]] const std::vector<LogEntry>& entries() const { return entries_; }
  [[nodiscard]] std::optional<UnixTime> last() const { return last_; }
  [[nodiscard]] TimeSet sampled() const;
  /// As it was after that sample.
  [[nodiscard]] ClusterLog up_to(UnixTime sample) const;
  [[nodiscard]] TopologySample state_at(UnixTime sample) const;

 private:
  std::vector<LogEntry> entries_;
  std::optional<UnixTime> last_;
};

/// The command that holds an entry in the log's archive.
std::string encode_log_entry(const LogEntry& entry);

/// Adds the entries of that archive to `log`. Returns false if damage cuts them short, and throws
/// if that is in a base.
/// With `on_cold`, it passes over an older generation that is in cold storage.
bool read_cluster_log(const View& view, ClusterLog& log, const std::function<void()>& on_cold = {});

}  // namespace aofkit
