#include <aofkit/aofdir/history.h>
#include <aofkit/archive/file_times.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

constexpr std::chrono::seconds kSecond{1};

/// One generation on its own, before it is fitted to its neighbours.
struct Window {
  std::optional<UnixTime> from;
  std::optional<UnixTime> to;
  std::vector<TimeRange> gaps;
  bool has_stamps = false;
};

Window archive_window(const PartList& parts) {
  Window window{.from = time_key(parts.front().entry, archive_key::kFrom), .has_stamps = true};
  for (const Part& incr : std::span{parts}.subspan(1)) {
    const auto sealed_at = time_key(incr.entry, archive_key::kTo);
    window.to = std::max(window.to, sealed_at || !incr.info ? sealed_at : closing_time(incr, true));
    if (const auto gap = gap_of(incr.entry)) window.gaps.push_back(*gap);
  }
  return window;
}

/// From the server's own `#TS`. It ends where commands without them begin. `carried` is the last
/// stamp of the generation before: a server writes none at the start of a file if the second has
/// not changed.
Window stamped_window(const PartList& parts, UnixTime carried, bool reads_through) {
  Window window;
  for (const Part& part : parts) {
    if (part.is_snapshot()) {
      window.from = window.to = creation_time(part);
      if (!window.from || carried < *window.from - kSecond) carried = {};
      continue;
    }
    const Opening opening = opening_of(part);
    if (!opening.has_commands && !opening.stamp && part.format == PartFormat::aof) continue;
    const ByteCount reach = reads_through ? part.size() : std::max(64 * kKiB, part.size() / 16);
    const auto first = part.format == PartFormat::rdb ? std::nullopt : first_stamp(part, reach);
    const bool head_has_time =
        opening.stamp ||
        (carried > UnixTime{} && (first || part.info->modified < carried + 3 * kSecond));
    if (!head_has_time && window.has_stamps) {
      return {window.from, window.to, {{*window.to + kSecond, UnixTime::max()}}, true};
    }
    if (!head_has_time) window = {};
    if (part.format == PartFormat::rdb) {  // A single file, with its commands behind a preamble.
      window.to = closing_time(part, false, reach);
      window.from = window.to ? creation_time(part) : std::nullopt;
    } else if (first) {
      window.from = std::min(window.from.value_or(*first), *first);
      window.to = std::max({window.to, first, closing_time(part, false)});
    }
    carried = window.to.value_or(UnixTime{});
    window.has_stamps = window.from && window.to;
  }
  return window;
}

std::vector<TimeRange> without_gaps(TimeRange whole, const std::vector<TimeRange>& gaps) {
  std::vector<TimeRange> ranges;
  for (const TimeRange& gap : gaps) {
    if (gap.from > whole.from) {
      ranges.push_back({whole.from, std::min(whole.to, gap.from - kSecond)});
    }
    if (gap.to >= whole.to) return ranges;
    whole.from = std::max(whole.from, gap.to + kSecond);
  }
  ranges.push_back(whole);
  return ranges;
}

void join(Timeline& timeline) {
  for (const GenerationTimes& generation : timeline.generations) {
    bool follows_break = generation.break_reason.has_value();
    for (const TimeRange& range : generation.ranges) {
      if (!std::exchange(follows_break, false) && !timeline.restorable.empty() &&
          timeline.restorable.back().to + kSecond == range.from) {
        timeline.restorable.back().to = range.to;
      } else {
        timeline.restorable.push_back(range);
      }
    }
  }
}

}  // namespace

Timeline timeline_of(const View& view, const TimelineOptions& options) {
  const bool in_archive = is_archive(view.manifest);
  Timeline timeline;
  std::vector<Window> windows;
  bool any_stamps = false;
  for (PartList& parts : generations_of(view)) {
    if (parts.empty()) continue;
    const UnixTime carried = !in_archive && !windows.empty() && windows.back().has_stamps
                                 ? *windows.back().to
                                 : UnixTime{};
    Window& window = windows.emplace_back();
    if (in_archive) window = archive_window(parts);
    if (!in_archive && is_whole(parts)) {
      window = stamped_window(parts, carried, options.reads_through);
    }
    const auto reason =
        windows.size() > 1 ? parts.front().entry.get(archive_key::kBreak) : std::nullopt;
    any_stamps = any_stamps || window.has_stamps;
    timeline.gaps += window.gaps.size() + (reason ? 1 : 0);
    timeline.generations.push_back({std::move(parts), {}, window.to, reason});
  }
  if (!any_stamps) return timeline;
  if (Window& newest = windows.back(); !in_archive && newest.to && options.live_until) {
    // Writes well after the last stamp show that stamps have been switched off.
    const Part& last = view.parts.back();
    const bool still_stamps = last.size() == 0 || last.info->modified < *newest.to + 3 * kSecond;
    newest.to = still_stamps ? std::max(*newest.to, *options.live_until) : *newest.to - kSecond;
  }

  // Newest first: a generation serves until the next one takes over.
  std::optional<UnixTime> taken_from;
  for (std::size_t i = windows.size(); i-- > 0;) {
    const Window& window = windows[i];
    GenerationTimes& generation = timeline.generations[i];
    if (!window.from || !window.to || !is_whole(generation.parts)) continue;
    TimeRange whole{*window.from, *window.to};
    const bool is_continued =
        i + 1 < windows.size() && windows[i + 1].from && !timeline.generations[i + 1].break_reason;
    if (is_continued) whole.to = std::max(whole.to, *windows[i + 1].from);
    if (taken_from) whole.to = std::min(whole.to, *taken_from - kSecond);
    if (whole.from > whole.to) continue;
    generation.ranges = without_gaps(whole, window.gaps);
    taken_from = whole.from;
  }
  join(timeline);
  return timeline;
}

std::optional<UnixTime> written_until(const View& view, Instant now) {
  if (view.parts.empty()) return std::nullopt;
  const Part& last = view.parts.back();
  return last.files->is_open(last.path, Access::write) == Answer::yes
             ? std::optional{second_of(now)}
             : std::nullopt;
}

}  // namespace aofkit
