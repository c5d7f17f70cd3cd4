#pragma once

// The seconds that a server's own `#TS` vouch for, outside an archive.

#include <optional>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

/// What the ends of one file show.
struct PartTimes {
  enum class Kind {
    snapshot,
    commands,
    preamble_and_commands,  ///< A single file, whose first command cannot be had quickly.
  };

  Kind kind = Kind::commands;
  std::optional<UnixTime> created;  ///< Of its snapshot or preamble.
  bool opens_with_stamp = false;    ///< Before its first command.
  std::optional<UnixTime> first_stamp;
  std::optional<UnixTime> last_stamp;
  Instant modified;
};

struct StampedWindow {
  std::optional<TimeRange> seconds;
  /// Commands without stamps follow, so that it cannot be taken to last until the next generation.
  bool ends_unstamped = false;
  /// When its base was made, which is known even if no command has a stamp.
  std::optional<UnixTime> start;

  bool operator==(const StampedWindow&) const = default;
};

/// `parts` are one generation's, less those that hold nothing. `last_before` is the last stamp of
/// the generation before.
StampedWindow stamped_window(const std::vector<PartTimes>& parts,
                             std::optional<UnixTime> last_before);

/// Whether a file that was last written then can hold only commands of that stamp's second.
bool was_written_under(UnixTime stamp, Instant modified);

}  // namespace aofkit
