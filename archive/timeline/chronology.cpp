#include <algorithm>

#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/file_times.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/timeline/stamped_window.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// The second in which damage starts is not whole either.
void end_at_damage(Period& period, std::optional<UnixTime> damaged_from) {
  const auto first_lost = damaged_from > UnixTime{} ? damaged_from : period.to;
  period.to = first_lost ? std::optional{*first_lost - 1s} : std::nullopt;
  period.ends_in_damage = true;
}

/// From the archive's keys, and the marks of an incr that is not sealed.
void add_archive_periods(const PartList& parts, std::size_t generation, bool follows_thinned,
                         std::vector<Period>& all) {
  bool is_past_damage = false;
  for (std::size_t index = 0; index < parts.size(); ++index) {
    const Part& part = parts[index];
    const ArchiveKeys keys = keys_of(part.entry);
    if (index == 0 || keys.step) {
      all.push_back({.generation = generation,
                     .first_part = index,
                     .end_part = index,
                     .from = keys.from,
                     .step = keys.step,
                     .source = index == 0 ? keys.source.value_or("") : all.back().source,
                     .follows_break =
                         generation > 0 && (keys.break_reason || (index == 0 && follows_thinned)),
                     .ends_in_damage = is_past_damage});
    }
    Period& period = all.back();
    if (keys.gap) period.gaps.push_back(*keys.gap);
    period.doubts.insert(period.doubts.end(), keys.doubts.begin(), keys.doubts.end());
    if (is_past_damage) continue;
    is_past_damage = !part.info || keys.damaged_from;
    if (part.info) period.end_part = index + 1;
    if (is_past_damage) {
      end_at_damage(period, part.info ? keys.damaged_from : std::nullopt);
    } else if (index > 0) {
      period.to = std::max(period.to, keys.to ? keys.to : closing_time(part, true));
    }
  }
}

std::vector<PartTimes> times_of(const PartList& parts, bool reads_through) {
  std::vector<PartTimes> all;
  for (const Part& part : parts) {
    PartTimes times{.modified = part.info->modified};
    const ByteCount reach = reads_through ? part.size() : std::max(64 * kKiB, part.size() / 16);
    if (part.is_snapshot()) {
      times.kind = PartTimes::Kind::snapshot;
      times.created = creation_time(part);
    } else if (part.format == PartFormat::rdb) {
      times.kind = PartTimes::Kind::preamble_and_commands;
      times.created = creation_time(part);
      times.last_stamp = closing_time(part, false, reach);
    } else {
      const Opening opening = opening_of(part);
      if (!opening.has_commands && !opening.stamp) continue;
      times.opens_with_stamp = opening.stamp.has_value();
      times.first_stamp = first_stamp(part, reach);
      if (times.first_stamp) times.last_stamp = closing_time(part, false);
    }
    all.push_back(times);
  }
  return all;
}

/// From the server's own stamps.
void add_stamped_periods(Chronology& chronology, const TimelineOptions& options) {
  std::optional<UnixTime> carried;
  for (const PartList& parts : chronology.generations) {
    const StampedWindow window =
        is_whole(parts) ? stamped_window(times_of(parts, options.reads_through), carried)
                        : StampedWindow{};
    carried = window.seconds ? std::optional{window.seconds->to} : std::nullopt;
    Period period{.generation = chronology.periods.size(),
                  .end_part = parts.size(),
                  .from = window.start,
                  .to = carried ? carried : window.start,
                  .ends_in_damage = !is_whole(parts)};
    if (window.ends_unstamped) period.gaps = {{*carried + 1s, UnixTime::max()}};
    chronology.has_times = chronology.has_times || carried;
    chronology.periods.push_back(std::move(period));
  }
  if (!chronology.has_times || !options.live_until) return;
  if (auto& to = chronology.periods.back().to) {
    // Writes well after the last stamp show that stamps have been switched off.
    const Part& last = chronology.generations.back().back();
    const bool still_stamps = last.size() == 0 || was_written_under(*to, last.info->modified);
    to = still_stamps ? std::max(*to, *options.live_until) : *to - 1s;
  }
}

std::size_t gaps_in(const Period& period, const Period* previous) {
  // A gap that is still open goes from each incr to the next.
  std::vector<TimeRange> gaps = period.gaps;
  gaps.erase(std::unique(gaps.begin(), gaps.end()), gaps.end());
  const bool follows_damage = previous != nullptr && previous->ends_in_damage;
  const bool starts_damage = period.ends_in_damage && (!follows_damage || period.first_part == 0);
  const bool is_set_apart = period.step || (period.follows_break && !follows_damage);
  return gaps.size() + (starts_damage ? 1 : 0) + (is_set_apart ? 1 : 0);
}

}  // namespace

Chronology chronology_of(const View& view, const TimelineOptions& options) {
  Chronology chronology{.generations = generations_of(view)};
  std::erase_if(chronology.generations, [](const PartList& parts) { return parts.empty(); });
  if (is_archive(view.manifest)) {
    chronology.has_times = true;
    for (std::size_t index = 0; index < chronology.generations.size(); ++index) {
      const bool follows_thinned =
          index > 0 && keys_of(chronology.generations[index - 1].front().entry).is_thinned;
      add_archive_periods(chronology.generations[index], index, follows_thinned,
                          chronology.periods);
    }
  } else {
    add_stamped_periods(chronology, options);
  }
  if (chronology.has_times) share_out_seconds(chronology.periods);
  return chronology;
}

const Period* Chronology::period_at(UnixTime time) const {
  const auto found = std::ranges::find_if(
      periods, [time](const Period& period) { return holds(period.serves, time); });
  return found == periods.end() ? nullptr : &*found;
}

std::optional<UnixTime> Chronology::newest_second() const {
  for (auto period = periods.rbegin(); period != periods.rend(); ++period) {
    if (!period->serves.empty()) return period->serves.back().to;
  }
  return std::nullopt;
}

bool Chronology::repeats_seconds() const {
  return !periods.empty() && periods.back().to &&
         holds(periods.back().repeated, *periods.back().to);
}

Timeline Chronology::timeline() const {
  Timeline timeline;
  for (const PartList& parts : generations) timeline.generations.push_back({parts});
  const Period* previous = nullptr;
  for (const Period& period : periods) {
    GenerationTimes& generation = timeline.generations[period.generation];
    generation.ranges = united(generation.ranges, period.serves);
    generation.last_known = period.to ? period.to : generation.last_known;
    if (period.follows_break) {
      const auto reason = keys_of(generation.parts.front().entry).break_reason;
      generation.break_reason = reason ? to_string(*reason) : "thinned";
    }
    timeline.gaps += gaps_in(period, std::exchange(previous, &period));
    bool is_set_apart = period.follows_break || period.step;
    for (const TimeRange& range : period.serves) {
      if (!std::exchange(is_set_apart, false) && !timeline.restorable.empty() &&
          timeline.restorable.back().to + 1s == range.from) {
        timeline.restorable.back().to = range.to;
      } else {
        timeline.restorable.push_back(range);
      }
    }
  }
  std::ranges::sort(timeline.restorable, {}, &TimeRange::from);
  return timeline;
}

std::vector<ClockJump> Chronology::jumps() const {
  std::vector<ClockJump> found;
  std::optional<ClockLine> before;
  UnixTime from;
  for (const PartList& parts : generations) {
    for (const Part& part : parts) {
      const ArchiveKeys keys = keys_of(part.entry);
      if (keys.break_reason == BreakReason::separate_copy) before.reset();
      from = keys.from.value_or(from);
      if (!keys.clock) continue;
      const bool is_same_boot = before && before->boot_id == keys.clock->boot_id;
      const Duration size = is_same_boot ? keys.clock->boot_time - before->boot_time : Duration{};
      if (size > kClockTolerance) found.push_back({from, size});
      before = keys.clock;
    }
  }
  return found;
}

ClockMemory clock_memory_of(const View& archive) {
  ClockMemory memory{last_incr_keys(archive.manifest).clock};
  for (auto part = archive.parts.rbegin(); part != archive.parts.rend() && !memory.through;
       ++part) {
    const ArchiveKeys keys = keys_of(part->entry);
    auto second = keys.to;
    if (!second && part->info && !part->is_snapshot()) second = closing_time(*part, true);
    // A server's stamp may be a second ahead, and a generation start a second after that.
    if (second || keys.from) memory.through = second ? *second - 1s : *keys.from - 2s;
  }
  return memory;
}

Instant unstepped_now(const View& view, const Clock& clock) {
  const ClockReading reading = read_clocks(clock);
  if (!is_archive(view.manifest)) return reading.now;
  return reading.now - step_since(clock_memory_of(view), reading, clock.boot_id());
}

ShardTimes shard_times_of(const Chronology& archive) {
  ShardTimes times{time_set_of(archive.timeline().restorable)};
  for (auto period = archive.periods.begin(); period != archive.periods.end(); ++period) {
    const auto next = period + 1;
    if (period->to && (next == archive.periods.end() || next->follows_break || next->step ||
                       period->ends_in_damage)) {
      times.stream_ends.push_back(*period->to);
    }
  }
  for (const PartList& parts : archive.generations) {
    const ArchiveKeys keys = keys_of(parts.front().entry);
    for (std::size_t tier = 0; tier < keys.tier_spans.size(); ++tier) {
      if (const auto& span = keys.tier_spans.at(tier)) times.tier_spans.at(tier).push_back(*span);
    }
  }
  for (TimeSet& spans : times.tier_spans) spans = time_set_of(std::move(spans));
  return times;
}

}  // namespace aofkit
