#pragma once

#include <set>

#include <aofkit/archive/cluster/restore/cluster_history.h>

namespace aofkit {

/// The seconds in which the shards are cut: each at the end of `first` or later, and at the end of
/// `last` or earlier.
struct CutSeconds {
  UnixTime first;
  UnixTime last;
};

/// Who gets each slot in a restore, and where its keys are to be found. It rests on the logs alone.
struct Settlement {
  /// Slots of an atomic migration, as of a second in which one shard had them whole.
  struct Loan {
    std::string shard;
    std::optional<UnixTime> second;  ///< Nothing for the shard's own cut.
    SlotSet slots;
  };

  std::vector<ShardRecord> owners;  ///< Each slot is in one at most. In the order of their slots.
  /// For each shard, the slots that it had or had open at any sample that bears on the cut.
  std::map<std::string, SlotSet> claims;
  std::set<std::string> busy;  ///< Keys may have moved in or out.
  SlotSet moving;     ///< Key by key, so that their keys may be on any shard that claims them.
  SlotSet migrating;  ///< Atomically.
  std::vector<Loan> loans;
  /// For each shard, an offset in its stream that all keys which came in by the cut lie before.
  std::map<std::string, StreamOffset> offsets;
  /// The stamps within which both halves of any move across the cut lie.
  TimeRange reach;
};

/// Throws a `refused` Error, with only the cause, if some slot cannot be had.
Settlement settle(const ClusterHistory& history, CutSeconds cut);

/// Whether the whole cluster can be restored to that second.
bool can_settle(const ClusterHistory& history, UnixTime second);

/// For a cut that no move is near.
Settlement settle_at_rest(const ClusterHistory& history, UnixTime sample);

}  // namespace aofkit
