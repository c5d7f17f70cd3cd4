#pragma once

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/clock_steps.h>
#include <aofkit/archive/timeline/periods.h>
#include <aofkit/archive/timeline/tiers.h>

namespace aofkit {

/// The generations of a view, cut into periods. A `Timeline` is its summary.
struct Chronology {
  std::vector<PartList> generations;  ///< Oldest first, without any that are empty.
  std::vector<Period> periods;        ///< Each generation has at least one.
  bool has_times = false;

  /// The one that serves this second, if any.
  [[nodiscard]] const Period* period_at(UnixTime time) const;
  /// Of those that can be restored, the last that the clock showed.
  [[nodiscard]] std::optional<UnixTime> newest_second() const;
  /// Whether the last second that it reaches is refused because the clock showed it before.
  [[nodiscard]] bool repeats_seconds() const;
  [[nodiscard]] Timeline timeline() const;
  /// The steps ahead that the uptime vouches for.
  [[nodiscard]] std::vector<ClockJump> jumps() const;
};

Chronology chronology_of(const View& view, const TimelineOptions& options = {});

/// From the newest of its current parts that has a time.
ClockMemory clock_memory_of(const View& archive);
/// The present by the clock of the archive's last incr: any step since then is taken out. For any
/// other directory it is the clock's.
Instant unstepped_now(const View& view, const Clock& clock);

/// What one server's archive or store reaches.
struct ShardTimes {
  TimeSet restorable;
  std::vector<UnixTime> stream_ends;  ///< The last second before each break, and the last of all.
  TierSpans tier_spans;

  [[nodiscard]] KeptSeconds kept() const { return kept_seconds_in(restorable, tier_spans); }
};

ShardTimes shard_times_of(const Chronology& archive);

}  // namespace aofkit
