#pragma once

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/archive/cluster/restore/moving_keys.h>
#include <aofkit/archive/cluster/restore/snapshot_joiner.h>
#include <aofkit/core/key_filter.h>

namespace aofkit {

/// Takes each key of a cluster's restore point from exactly one shard's snapshot, or from the
/// stream that it was in. Snapshots are made as they are needed, one at a time, and kept under
/// TMPDIR.
class KeySorter {
 public:
  /// The arguments must outlive it. It adds its warnings to the point's. It takes only the
  /// keys that match.
  KeySorter(const HistoryReader& source, ClusterPoint& point, const CopyOptions& options,
            KeyFilter keys = {});

  /// Whether the shard's own cut may hold a key that is not to be its, or lack one that is.
  [[nodiscard]] bool is_unsettled(const std::string& shard) const;

  /// Publishes a server's `dir` with the keys of these shards' slots.
  RdbSummary publish(FileSystem& files, const Path& destination,
                     std::span<const ShardRecord> owners);

 private:
  struct Snapshot {
    std::unique_ptr<PrivateFolder> folder = std::make_unique<PrivateFolder>();
    Part part;
    RdbVersion own_version;  // Of the shard's server, which may be older than the scratch server.
    Ownership ownership;
  };

  /// Some of the keys of one snapshot.
  struct Supply {
    std::string shard;
    const Snapshot* snapshot = nullptr;
    SlotSet whole;
    SlotSet moving;
    bool is_owners = false;
  };

  const Snapshot& snapshot_of_shard(const std::string& shard,
                                    std::optional<UnixTime> second = std::nullopt);
  [[nodiscard]] std::optional<bool> is_better(const KeyId& key, const std::string& shard,
                                              const std::string& other) const;
  void choose_holders();
  std::vector<Supply> supplies_for(std::span<const ShardRecord> owners, const SlotSet& slots);
  void write(SnapshotJoiner& out, const std::vector<Supply>& supplies, const SlotSet& slots);
  void write_supply(SnapshotJoiner& out, const Supply& supply);

  const HistoryReader& source_;
  ClusterPoint& point_;
  const CopyOptions& options_;
  KeyFilter keys_;
  MovingKeys moves_;
  std::map<KeyId, KeyInFlight> in_flight_;
  std::map<KeyId, std::string> holders_;  // Of the keys in slots that are moving.
  bool has_holders_ = false;
  std::map<std::pair<std::string, std::optional<UnixTime>>, Snapshot> snapshots_;
};

}  // namespace aofkit
