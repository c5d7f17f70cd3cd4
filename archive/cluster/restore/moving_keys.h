#pragma once

#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/cluster/restore/nearby_commands.h>

namespace aofkit {

using KeyId = std::pair<Db, std::string>;

/// A key as `MIGRATE` sent it.
struct KeyInFlight {
  std::string payload;
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
};

/// What the streams say of the keys that moved one by one near a cut. The target of such a move
/// logs `RESTORE-ASKING`, and then the source logs `DEL`.
class MovingKeys {
 public:
  /// `offsets` are as in a `Settlement`.
  explicit MovingKeys(std::map<std::string, StreamOffset> offsets) : offsets_(std::move(offsets)) {}

  /// Takes the `RESTORE-ASKING` of every busy shard, first.
  void note_arrival(const std::string& shard, const Command& command, NearbyPlace place);
  /// Then all the commands of the shards that claim one of `slots`.
  void note_command(const std::string& shard, const Command& command, NearbyPlace place);
  /// A shard that claims these slots has just left or taken a new base, so a `DEL` may be missing.
  void note_lost_stream(const SlotSet& slots) { unwitnessed_ |= slots; }

  [[nodiscard]] const SlotSet& slots() const { return slots_; }
  [[nodiscard]] const std::set<std::string>& receivers() const { return receivers_; }

  /// Of two shards that both have the key at their cuts: whether the first has the newer copy.
  /// Nothing if the streams do not tell.
  [[nodiscard]] std::optional<bool> is_newer(const KeyId& key, const std::string& shard,
                                             const std::string& other) const;
  /// Those that had left a shard by its cut, and reached another only after that one's.
  [[nodiscard]] std::map<KeyId, KeyInFlight> in_flight() const;

 private:
  /// What one shard's stream says of one key.
  struct Trace {
    std::optional<UnixTime> came_in_at;  // The last time before the cut.
    bool has_left = false;               // Its last mention before the cut is a deletion.
    bool is_mentioned_later = false;
    bool leaves_later = false;
    std::optional<KeyInFlight> comes_in_next;  // If that is its first mention after the cut.
    std::optional<UnixTime> next_mention;
    bool came_after_sample = false;  // That mention, which was then not on its way at the cut.
  };

  void note_mention(const std::string& shard, Trace& trace, const Command& command,
                    NearbyPlace place);

  std::map<KeyId, std::map<std::string, Trace>> keys_;
  std::map<std::string, StreamOffset> offsets_;
  SlotSet slots_;
  SlotSet unwitnessed_;
  std::set<std::string> receivers_;
};

/// Reads the streams near the point's cuts, and adds the slots that they show moving to its
/// settlement.
MovingKeys trace_moving_keys(const HistoryReader& source, ClusterPoint& point,
                             const CopyOptions& options);

}  // namespace aofkit
