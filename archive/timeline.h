#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct GenerationTimes {
  std::vector<Part> parts;  ///< Its base, if it has one, and then its incrs.
  /// The times that a restore would take from it, in order. None if it has no timestamps.
  std::vector<TimeRange> ranges;
  std::optional<UnixTime> last_known;  ///< Its last stamp or mark.
  /// Why it does not continue the generation before, if an archive recorded that.
  std::optional<std::string> break_reason;
};

struct Timeline {
  std::vector<GenerationTimes> generations;  ///< Oldest first.
  std::vector<TimeRange> restorable;         ///< In order, and joined where nothing is missing.
  std::size_t gaps =
      0;  ///< Breaks, recorded gaps, steps of the clock, and files that are missing or damaged.
};

struct TimelineOptions {
  /// The present, if a server is still writing the directory: nothing has then happened since its
  /// last stamp.
  std::optional<UnixTime> live_until;
  /// Look through a file that does not start with a stamp, and not just into its first sixteenth.
  bool reads_through = false;
};

/// By default it reads only the manifest and the ends of some files.
Timeline timeline_of(const View& view, const TimelineOptions& options = {});

/// `now`, if a server has the last part open for writing.
std::optional<UnixTime> written_until(const View& view, Instant now);

}  // namespace aofkit
