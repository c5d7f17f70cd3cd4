#include <algorithm>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/restore/stamp_order.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

Offset commands_begin(const Part& part, const File& file) {
  return part.format == PartFormat::rdb ? walk_rdb(file, part.end()).end : Offset{0};
}

std::string describe_ranges(const std::vector<TimeRange>& ranges) {
  constexpr std::size_t kMostShown = 20;
  std::vector<std::string> texts;
  for (const TimeRange& range : std::span{ranges}.last(std::min(ranges.size(), kMostShown))) {
    texts.push_back(format_range(range));
  }
  return fmt::format("{}{}",
                     ranges.size() > kMostShown
                         ? fmt::format("earlier times that {} lists, ", Remedy{Cure::inspect})
                         : "",
                     fmt::join(texts, ", "));
}

class PointFinder {
 public:
  PointFinder(const View& view, const CopyOptions& options) : view_(view), options_(options) {}

  RestorePoint operator()(Newest /*target*/) const {
    view_.require_complete();

    return {.parts = view_.parts, .description = "the newest state"};
  }

  RestorePoint operator()(const AtTime& target) const {
    const Chronology chronology =
        chronology_of(view_, {written_until(view_, options_.clock->now()), true});
    if (const Period* const period = chronology.period_at(target.time)) {
      const PartList& parts = chronology.generations[period->generation];
      if (!is_archive(view_.manifest)) require_orderly_stamps(parts, target.time);
      RestorePoint point = cut_at_time(parts, *period, target.time);
      if (!is_archive(view_.manifest) && period != &chronology.periods.back() &&
          target.time > period->to) {
        point.warnings.emplace_back(
            "that time lies between two generations; if AOF was switched off then, the writes in "
            "between were never logged");
      }
      return point;
    }
    const std::vector<TimeRange> ranges = chronology.timeline().restorable;
    if (ranges.empty() && is_archive(view_.manifest)) {
      refuse("no second of this archive can be restored by time",
             "give no target for the newest state, or use --before or --before-last");
    }
    if (ranges.empty()) {
      refuse("these files have no timestamps, so nothing can be restored by time",
             "use --before or --before-last; for the future set aof-timestamp-enabled yes, or run "
             "aofd --archive");
    }
    const bool is_inside = TimeRange{ranges.front().from, ranges.back().to}.holds(target.time);
    refuse(fmt::format("{} is {}; restorable: {}", format_time(target.time),
                       is_inside ? "in a gap" : "outside the window", describe_ranges(ranges)),
           "choose one of those times, or give no target for the newest state");
  }

  RestorePoint operator()(const BeforePosition& target) const {
    for (const PartList& parts : generations_of(view_)) {
      for (std::size_t index = 0; index < parts.size(); ++index) {
        const Entry& entry = parts[index].entry;
        // `cat` escapes a name, and what it prints is what gets pasted.
        if (entry.file == target.file || printable(entry.file) == target.file) {
          return cut_before(parts, index, target.offset);
        }
      }
    }
    refuse(fmt::format("no part is called {}", config_word(target.file)), history_command());
  }

  RestorePoint operator()(const BeforeLast& target) const {
    const std::vector<PartList> generations = generations_of(view_);
    bool crossed_a_break = false;
    for (auto parts = generations.rbegin(); parts != generations.rend(); ++parts) {
      require_whole(*parts);
      for (std::size_t index = parts->size(); index-- > 0 && !(*parts)[index].is_snapshot();) {
        const auto found = find_last(*parts, index, target.command);
        if (!found) continue;
        RestorePoint point = cut_before(*parts, index, *found);
        if (crossed_a_break) {
          point.warnings.emplace_back(
              "a gap follows this command; a later one of its kind may have fallen in the gap");
        }
        return point;
      }
      crossed_a_break =
          crossed_a_break || (!parts->empty() && keys_of(parts->front().entry).break_reason);
    }
    refuse(fmt::format("no {} is in these files or their history", config_word(target.command)),
           history_command());
  }

 private:
  [[noreturn]] void refuse(std::string cause, std::string advice) const {
    throw Error(ErrorKind::refused, std::move(cause),
                {.file = view_.location.dir, .advice = std::move(advice)});
  }

  [[nodiscard]] std::string history_command() const {
    return Remedy{Cure::cat_history, view_.location}.text();
  }

  void require_whole(std::span<const Part> parts) const {
    for (const Part& part : parts) {
      if (!part.info) {
        throw Error(ErrorKind::damaged, "is needed for this restore, but missing",
                    {.file = part.path, .advice = Remedy{Cure::inspect, view_.location}.text()});
      }
    }
  }

  [[nodiscard]] std::optional<Offset> find_last(const PartList& parts, std::size_t index,
                                                std::string_view name) const {
    const Examination found = examine_among(parts, index, options_.progress);
    // Damage could hide a later one.
    require_sound(found, parts[index], view_.location, TornEnd::leave_out);
    require_checksums(parts[index], *parts[index].open(), view_.location, options_.progress);
    std::optional<Offset> last;
    ReplayCursor cursor{found.commands_begin};
    replay(
        parts[index], *parts[index].open(), cursor, found.sound_end(),
        [&](const Command& command) {
          if (equals_ignoring_case(command.name, name)) last = command.span.begin;
        },
        options_.progress);
    return last;
  }

  /// Outside an archive nothing records a step of the server's clock, but its stamps may show one.
  void require_orderly_stamps(const PartList& parts, UnixTime time) const {
    StampOrder order{time};
    for (const Part& part : parts) {
      if (part.is_snapshot()) continue;
      const auto file = part.open();
      RecordReader reader{*file, {commands_begin(part, *file), part.end()}};
      while (const Record* const record = reader.next()) {
        if (record->kind == RecordKind::stamp) order.add(record->time, part.info->modified);
        if (options_.progress && record->kind == RecordKind::stamp) {
          options_.progress(record->end.value(), part.size());
        }
        reader.skip_plain(part.end());
      }
    }
    if (!order.is_in_doubt()) return;
    refuse(fmt::format("{} is in doubt: the stamps show that the server's clock stepped",
                       format_time(time)),
           "find the command with " + history_command() + ", and use --before");
  }

  [[nodiscard]] RestorePoint cut_at_time(const PartList& parts, const Period& period,
                                         UnixTime time) const {
    RestorePoint point{.description = "the state at " + format_time(time)};
    for (const Part& part : std::span{parts}.first(period.end_part)) {
      point.parts.push_back(part);
      // The stamps before a step of the clock say nothing of the times after it.
      if (part.is_snapshot() || point.parts.size() <= period.first_part) continue;
      const auto file = part.open();
      const CommittedScan scan =
          scan_committed(*file, {.end = commands_begin(part, *file)}, part.end(),
                         {.latest_stamp = time, .progress = options_.progress});
      if (scan.stop == ScanStop::clean && scan.committed.end < part.end()) {
        point.cut = scan.committed.end;
        break;
      }
    }
    return point;
  }

  [[nodiscard]] RestorePoint cut_before(const PartList& parts, std::size_t index,
                                        Offset offset) const {
    const Part& part = parts[index];
    require_whole(std::span{parts}.first(index + 1));
    const std::string place = fmt::format("{}:{}", printable(part.entry.file), offset);
    if (part.is_snapshot()) {
      refuse(place + " is in a base, which is one snapshot and not a history", history_command());
    }
    const auto file = part.open();
    const CommittedScan scan =
        scan_committed(*file, {.end = commands_begin(part, *file)}, std::min(offset, part.end()),
                       {.progress = options_.progress});
    if (scan.stop != ScanStop::clean && scan.stop != ScanStop::ran_out) {
      require_sound(examine_among(parts, index, {}), part, view_.location, TornEnd::refuse);
    }
    if (scan.seen.end != offset) refuse("no command starts at " + place, history_command());
    RestorePoint point{{parts.begin(), parts.begin() + static_cast<std::ptrdiff_t>(index) + 1},
                       scan.committed.end,
                       {},
                       "the state before " + place};
    if (scan.in_transaction()) {
      point.warnings.push_back(
          fmt::format("{} is inside a transaction, which is left out whole, from offset {}", place,
                      scan.committed.end));
    }
    return point;
  }

  const View& view_;
  const CopyOptions& options_;
};

}  // namespace

RestorePoint find_restore_point(const View& view, const RestoreTarget& target,
                                const CopyOptions& options) {
  if (is_archive(view.manifest) && view.base() == nullptr) {
    throw Error(ErrorKind::failed, "this archive has no generation yet",
                {.file = view.location.dir, .advice = "wait for aofd to copy the first base"});
  }
  // An older generation can be restored though the newest lacks a file.
  if (view.history.empty() || view.manifest_error) view.require_complete();
  require_known_archive_version(view.manifest);
  return std::visit(PointFinder{view, options}, target);
}

}  // namespace aofkit
