#pragma once

#include <optional>

#include <aofkit/aofdir/codec/resp_scanner.h>

namespace aofkit {

/// What is known after a stretch of whole records.
struct Tally {
  Offset end;
  std::optional<Offset> last_record;  ///< Where the last record began.
  std::uint64_t commands = 0;
  std::uint64_t words = 0;
  std::optional<Db> db;  ///< Nothing until a `SELECT`.
  Db highest_db;
  std::optional<UnixTime> first_stamp;
  std::optional<UnixTime> last_stamp;
  std::optional<UnixTime> command_time;  ///< The stamp in force at the last command.
  std::uint64_t unstamped_commands = 0;  ///< Those before the first stamp.
  bool stamps_fall = false;              ///< One is earlier than the one before it.

  void add(const Record& record);
  void add(const PlainRun& run);
  /// Appends the tally of the stretch that follows.
  void add(const Tally& later);

  /// The protocol lines passed, as `redis-check-aof` counts them.
  [[nodiscard]] std::uint64_t lines() const { return commands + 2 * words; }

  bool operator==(const Tally&) const = default;
};

}  // namespace aofkit
