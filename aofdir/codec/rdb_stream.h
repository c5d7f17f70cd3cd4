#pragma once

#include <aofkit/aofdir/codec/rdb_bytes.h>
#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/codec/value_input.h>

namespace aofkit {

struct StreamId {
  std::uint64_t time = 0;
  std::uint64_t number = 0;

  /// From the sixteen bytes that come next.
  static StreamId read(RdbBytes& input);
  [[nodiscard]] std::string text() const;

  auto operator<=>(const StreamId&) const = default;
};

inline constexpr std::size_t kStreamIdSize = 16;

/// A stream as an RDB holds it. The views are into its bytes. Levels 1 to 5 are types 15, 19, 21,
/// 26 and 27, each of which adds to the one before.
struct StoredStream {
  struct Consumer {
    std::string name;
    std::uint64_t seen = 0;
    std::uint64_t active = 0;      ///< From level 3.
    std::string_view pending_ids;  ///< One after the other.
  };
  struct Group {
    std::string name;
    StreamId last_delivered;
    std::uint64_t entries_read = 0;  ///< From level 2.
    std::string_view pending;  ///< As stored: a count, and for each an id, a time and a count.
    std::vector<Consumer> consumers;
  };

  int level = 1;
  std::string_view nodes;  ///< As stored, with their count.
  std::uint64_t length = 0;
  StreamId last;
  StreamId first;  ///< These three from level 2.
  StreamId highest_deleted;
  std::uint64_t entries_added = 0;
  std::vector<Group> groups;
  std::string_view idempotency;       ///< As stored, from level 4.
  bool has_idempotency = false;       ///< It differs from that of a new stream.
  bool has_released_entries = false;  ///< From level 5: pending, and no consumer's.
};

StoredStream read_stream(std::uint8_t type, RdbBytes value);
/// The type of the highest level that this version has.
std::uint8_t stream_type_for(RdbVersion version);
/// As a type of a lower level.
void write_stream(const StoredStream& stream, std::uint8_t type, RdbOutput& out);

using OnEntry = std::function<void(StreamId, const std::vector<std::string>&)>;

/// Hands over each entry that is not deleted, with its fields and values in turn.
void for_each_entry(const StoredStream& stream, const OnEntry& visit);

/// The same for a stream of any size; with no `visit` it steps over them. Returns the stream
/// without its nodes, whose views are into `room`.
StoredStream read_stream(const ValueSource& value, const OnEntry& visit, std::string& room);

}  // namespace aofkit
