#include <algorithm>

#include <aofkit/archive/timeline/stamped_window.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr UnixTime kNoStamp{};

/// Whether the time of the file's first command is known.
///
/// A server that has stamped 100 and switches files within that second writes no stamp at the start
/// of the new one. That is believed if a later stamp follows in the file, or if the file was last
/// written within that second.
bool has_timed_start(const PartTimes& part, UnixTime carried) {
  return part.opens_with_stamp ||
         (carried != kNoStamp && (part.first_stamp || was_written_under(carried, part.modified)));
}

/// The seconds of one file of commands, on top of a base that was made at `start`.
std::optional<TimeRange> seconds_of(const PartTimes& part, std::optional<UnixTime> start) {
  if (part.kind == PartTimes::Kind::preamble_and_commands) {
    if (!part.created || !part.last_stamp) return std::nullopt;
    return TimeRange{*part.created, *part.last_stamp};
  }
  if (!part.first_stamp) return start ? std::optional{TimeRange{*start, *start}} : std::nullopt;
  return TimeRange{std::min(start.value_or(*part.first_stamp), *part.first_stamp),
                   std::max({start, part.first_stamp, part.last_stamp}).value()};
}

}  // namespace

bool was_written_under(UnixTime stamp, Instant modified) {
  // The second itself, and the two for which a server may hold a write back.
  return modified < stamp + 3s;
}

StampedWindow stamped_window(const std::vector<PartTimes>& parts,
                             std::optional<UnixTime> last_before) {
  UnixTime carried = last_before.value_or(kNoStamp);
  StampedWindow window;
  for (const PartTimes& part : parts) {
    if (part.kind == PartTimes::Kind::snapshot) {
      window.start = part.created;
      // A stamp from before the rewrite began says nothing of the incr that it opened.
      if (!part.created || carried < *part.created - 1s) carried = kNoStamp;
      continue;
    }
    if (!has_timed_start(part, carried)) {
      // Stamps were switched off: what came before stays good.
      if (window.seconds) return {window.seconds, true, window.start};
      // Or they are switched on only later: the window starts at the first.
      window.start.reset();
    }
    if (const auto own = seconds_of(part, window.start)) {
      const TimeRange earlier = window.seconds.value_or(*own);
      window.seconds = {std::min(earlier.from, own->from), std::max(earlier.to, own->to)};
      window.start = window.seconds->from;
    }
    carried = window.seconds ? window.seconds->to : kNoStamp;
  }
  return window;
}

}  // namespace aofkit
