#pragma once

#include <variant>

#include <aofkit/archive/cluster/topology/cluster_nodes.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/core/units.h>

namespace aofkit {

// aofd samples the cluster just after each second has ended, and that sample has the second's name.
// Its log has an entry for what differs from the sample before. docs/cluster.md has their grammar.

/// One shard as of a sample.
struct ShardRecord {
  std::string name;     ///< Of its archive's folder.
  std::string primary;  ///< The node's id.
  NodeAddress address;
  std::uint64_t epoch = 0;
  SlotRanges slots;
  SlotRanges open;  ///< Moving key by key.
  // These three say what has happened since the sample before.
  SlotRanges importing;  ///< By an atomic migration, as for the next.
  SlotRanges exporting;
  bool was_given_orders = false;  ///< About slots, so that keys may have gone and come back.
  bool is_silent = false;         ///< It did not answer in time, so the rest may be out of date.
  StreamOffset offset;  ///< How far its stream had got, while it `is_moving`; otherwise 0.

  [[nodiscard]] bool may_hold_keys() const {
    return !slots.empty() || !open.empty() || !importing.empty();
  }
  [[nodiscard]] bool is_moving() const {
    return !open.empty() || !importing.empty() || !exporting.empty() || was_given_orders;
  }

  bool operator==(const ShardRecord&) const = default;
};

/// The samples start anew, with no shard known.
struct SamplesBegin {
  std::optional<UnixTime> earlier_end;
};

struct ShardGone {
  std::string name;
  std::optional<UnixTime> arrived;  ///< Its last sample that did, if its stream was cut short.
};

/// How many slots had an owner.
struct SlotsAssigned {
  std::size_t count = 0;
};

/// The newest sample whose writes had all reached the shards' archives.
struct StreamsArrived {
  std::optional<UnixTime> sample;  ///< Nothing for as long as each sample's arrive at once.

  bool operator==(const StreamsArrived&) const = default;
};

struct LogEntry {
  UnixTime sample;
  std::variant<SamplesBegin, ShardRecord, ShardGone, SlotsAssigned, StreamsArrived> news;

  [[nodiscard]] std::string text() const;
  static std::optional<LogEntry> parse(std::string_view text);
};

}  // namespace aofkit
