#pragma once

#include <aofkit/archive/cluster/topology/cluster_log.h>

namespace aofkit {

/// When the streams caught up with each look of one log. Seconds of a stream are those of its
/// stamps, which tell when a command arrived.
class Arrivals {
 public:
  explicit Arrivals(const ClusterLog& log);

  /// The newest look whose writes are all stamped at or before `second`; 0 if there is none.
  [[nodiscard]] UnixTime received_by(UnixTime second) const;
  /// The second by whose end all the writes before `look` had arrived, if they have.
  [[nodiscard]] std::optional<UnixTime> arrival_of(UnixTime look) const;

 private:
  struct Run {
    TimeRange looks;
    bool is_on_time = false;
    UnixTime reached;  ///< By its last look.
  };

  std::vector<Run> runs_;
};

}  // namespace aofkit
