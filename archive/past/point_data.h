#pragma once

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/history/history_reader.h>
#include <aofkit/archive/past/key_comparison.h>
#include <aofkit/archive/restore.h>
#include <aofkit/archive/restore/snapshot_directory.h>

namespace aofkit {

/// The keys of all shards at a point, as one RDB.
struct PointData {
  std::shared_ptr<PrivateFolder> folder = std::make_shared<PrivateFolder>();
  Part snapshot;  ///< In `folder`, or the source's own. It may have more keys than were asked for.
  std::optional<UnixTime> time;
  std::string description;  ///< Such as "the state at 2026-12-21T14:00:00Z".
  std::vector<ChosenCommand> chosen;
  std::vector<std::string> warnings;
  SnapshotForm form;       ///< Of the source's own files.
  RdbVersion own_version;  ///< That their server reads.

  [[nodiscard]] Horizons horizons() const { return Horizons::at(time); }
};

/// `on_found` gets the point's time before the replay, which can take long. Nothing is read from a
/// store afterwards.
PointData data_at(const HistoryReader& source, const RestoreTarget& target, const KeyFilter& keys,
                  const CopyOptions& options,
                  const std::function<void(std::optional<UnixTime>)>& on_found = {});

/// The same for a cluster's point that has been found already.
PointData data_at(const HistoryReader& source, ClusterPoint point, const KeyFilter& keys,
                  CopyOptions options);

/// How far two expiries of one key may lie apart and be the same. A key moves between shards with
/// the time that it has left, and not with its deadline.
Duration expiry_slack_of(const HistoryReader& source);

struct DataPair {
  PointData before;
  PointData after;
  /// Those that were asked for, perhaps without some that are the same at both points.
  KeyFilter keys;
};

/// The same for two points. Within a generation, the second goes on from the first.
DataPair data_at_both(const HistoryReader& source, UnixTime from, const RestoreTarget& to,
                      const KeyFilter& keys, const CopyOptions& options);

}  // namespace aofkit
