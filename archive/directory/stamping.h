#pragma once

// Which time a batch of a source's commands gets in the archive, as a pure function.

#include <optional>

#include <aofkit/core/units.h>

namespace aofkit {

/// All that is known of when a batch was written.
struct BatchTimes {
  bool starts_unstamped = true;     ///< Some command precedes the server's first stamp in it.
  std::optional<TimeRange> stamps;  ///< The server's first and last.
  bool stamps_fall = false;         ///< One is earlier than the one before it.
  std::optional<UnixTime> carried;  ///< The server's last stamp before the batch.

  UnixTime known;       ///< It was written no earlier.
  UnixTime written_at;  ///< Its last byte, by the file's time.
  UnixTime now;
  bool was_away = false;  ///< Nobody was looking between `known` and `written_at`.
  /// It was there before the generation began, so that its stamps may be as old as they like.
  bool is_backlog = false;
};

struct Stamping {
  /// They cannot be true by aofd's clock, and would steer a restore wrongly.
  bool drops_server_stamps = false;
  std::optional<UnixTime> opening;  ///< The stamp to put before the batch.
  std::optional<TimeRange> gap;     ///< Where no stamp can be right to the second.

  bool operator==(const Stamping&) const = default;
};

Stamping stamping_for(BatchTimes batch);

}  // namespace aofkit
