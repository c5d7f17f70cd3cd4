#pragma once

#include <optional>
#include <set>
#include <string>

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

enum class RdbDialect { redis, valkey };

struct RdbVersion {
  RdbDialect dialect = RdbDialect::redis;
  int number = 0;

  /// As in the file's first nine bytes, such as `REDIS0010`.
  [[nodiscard]] std::string header() const;

  bool operator==(const RdbVersion&) const = default;
};

inline constexpr std::size_t kRdbHeaderSize = 9;

std::optional<RdbVersion> parse_rdb_header(std::string_view first_bytes);

/// Whether a file with these first bytes is an RDB, a compressed one, or the stump of either.
bool starts_like_rdb(std::string_view first_bytes);

enum class RdbVerdict {
  verified,     ///< The structure and the checksum hold.
  unverified,   ///< The structure holds, and no checksum was stored.
  unsupported,  ///< The version or a type is unknown, but the checksum holds.
  wrapped,      ///< Compressed as a whole in a way that is not known, and so not looked at.
  damaged,
};

struct RdbSummary {
  RdbVerdict verdict = RdbVerdict::damaged;
  std::string problem;  ///< Unless verified or unverified.
  std::optional<RdbVersion> version;
  Offset end;  ///< Where commands may follow or, if damaged, the start of the item that is.
  std::uint64_t keys = 0;
  std::uint64_t expiring_keys = 0;
  std::uint64_t expired_keys = 0;
  std::uint64_t functions = 0;
  Db highest_db;
  std::set<std::string> modules;
  std::optional<UnixTime> created;
  std::optional<ByteCount> used_memory;  ///< By the server that wrote it.
  std::optional<Db> stream_db;           ///< Where a replication stream that follows it starts.
  std::string writer;          ///< The server that it names, such as "valkey-9.1.0"; or empty.
  bool imports_slots = false;  ///< A cluster node wrote it while slots were moving in.
  bool is_wrapped = false;     ///< Compressed as a whole. `version` is that of the RDB inside.

  bool operator==(const RdbSummary&) const = default;
};

struct RdbWalkOptions {
  Instant now;  ///< What `expired_keys` is counted against.
  Progress progress;
};

/// Walks the RDB at the start of `file`, reading no further than `end`. It checks the structure
/// and the checksum in constant memory, and decodes no value.
RdbSummary walk_rdb(const File& file, Offset end, const RdbWalkOptions& options = {});

/// The `writer`, if it is among the first few kilobytes.
std::string rdb_writer(const File& file);

/// The `ctime` field, if it is among the first few kilobytes.
std::optional<UnixTime> rdb_creation_time(const File& file);

}  // namespace aofkit
