#include <algorithm>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/restore/stamp_order.h>
#include <aofkit/archive/retention/data_loss.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

/// The command at a place, which must be one that a restore to the point would replay.
Approach command_to_omit(const View& view, const std::vector<PartList>& generations,
                         CommandPlace at, const Progress& progress, const RestorePoint& point) {
  const bool is_kept =
      at.generation < generations.size() && at.part < generations[at.generation].size();
  const bool is_in_last =
      at.generation + 1 == generations.size() && at.part + 1 == generations.back().size();
  if (!is_kept || (is_in_last && point.cut && at.offset >= *point.cut)) {
    refuse_choice(view, "a command to leave out comes after the restore point");
  }
  Approach found = approach(view, generations[at.generation], at.part, at.offset, progress);
  const std::string& file = generations[at.generation][at.part].entry.file;
  if (!found.command) {
    refuse_choice(view, fmt::format("no command starts at {}:{}", printable(file), at.offset));
  }
  return found;
}

void omit(const View& view, const std::vector<PartList>& generations, CommandPlace at,
          const Progress& progress, RestorePoint& point) {
  const Approach found = command_to_omit(view, generations, at, progress, point);
  if (found.steers) {
    refuse_choice(view,
                  found.command->text + " cannot be left out; name each command that it governs");
  }
  std::vector<Span>& spans = point.omitted[found.command->file];
  if (!spans.empty() && spans.back().begin == at.offset) return;
  spans.push_back({at.offset, found.command_end});
  point.chosen.push_back(*found.command);
}

/// Returns how many commands it has. The first and the last of them count as chosen.
std::uint64_t omit_range(const View& view, const std::vector<PartList>& generations,
                         const CommandRange& range, const Progress& progress, RestorePoint& point) {
  const CommandPlace first = place_of(view, generations_of(view), range.first);
  const CommandPlace last = place_of(view, generations_of(view), range.last);
  if (last < first) refuse_choice(view, "a range to leave out ends before it begins");
  const Approach start = command_to_omit(view, generations, first, progress, point);
  const Offset end = command_to_omit(view, generations, last, progress, point).command_end;
  const CommandFilter filter{.keys = GlobSet{range.keys}, .db = range.db};
  std::vector<ChosenCommand> ends;
  std::uint64_t count = 0;
  const auto add = [&](const Command& command) {
    const CommandFacts* const facts = facts_of(command);
    const std::string_view name = facts != nullptr ? facts->name : "";
    if (name == "select" || name == "multi" || name == "exec" || !filter.accepts(command)) return;
    std::vector<Span>& spans = point.omitted[command.part->entry.file];
    if (spans.empty() || spans.back().end != command.span.begin) spans.push_back(command.span);
    spans.back().end = command.span.end;
    ends.resize(++count > 1 ? 1 : 0);
    ends.push_back({command.part->entry.file, command.span.begin, command.db, command.time,
                    first_words(command)});
  };
  for (CommandPlace at{first.generation, first.part}; at <= last; at = {at.generation + 1}) {
    const PartList& parts = generations[at.generation];
    require_present(view, parts);
    for (; at.part < parts.size() && at <= last; ++at.part) {
      const Part& part = parts[at.part];
      if (part.is_snapshot()) continue;
      const auto holds = [at](CommandPlace place) {
        return at.generation == place.generation && at.part == place.part;
      };
      const PartRange sound = sound_range_of(
          view, parts, at.part, holds(last) ? std::optional{end} : std::nullopt, progress);
      ReplayCursor cursor = holds(first) ? ReplayCursor{first.offset, start.command->db, start.time}
                                         : ReplayCursor{sound.commands_begin};
      replay(part, *part.open(), cursor, sound.end, add, progress);
    }
  }
  if (count == 0) refuse_choice(view, "no command of a range to leave out matches");
  point.chosen.insert(point.chosen.end(), ends.begin(), ends.end());
  return count;
}

/// Puts them in order, and joins those that overlap.
void tidy(std::vector<Span>& spans) {
  std::ranges::sort(spans, {}, &Span::begin);
  std::vector<Span> joined;
  for (const Span& span : spans) {
    if (joined.empty() || joined.back().end <= span.begin) joined.push_back(span);
    joined.back().end = std::max(joined.back().end, span.end);
  }
  spans = std::move(joined);
}

/// Makes `point` start in the generation of the first command that the options leave out, and go on
/// through the incrs of every later one.
void leave_out(const View& view, const CopyOptions& options, RestorePoint& point) {
  std::vector<PartList> generations = generations_of(view);
  std::vector<CommandPlace> places;
  places.reserve(options.without.size() + 1);
  for (const BeforePosition& position : options.without) {
    places.push_back(place_of(view, generations, position));
  }
  generations = generations_up_to(view, point);
  if (options.without_last) {
    places.push_back(find_last(view, generations, point.cut, *options.without_last,
                               options.progress, point.warnings));
  }
  std::ranges::sort(places);
  for (const CommandPlace& place : places) omit(view, generations, place, options.progress, point);
  std::size_t first = places.empty() ? generations.size() : places.front().generation;
  std::string ranges;
  for (const CommandRange& range : options.without_ranges) {
    const std::uint64_t count = omit_range(view, generations, range, options.progress, point);
    ranges += fmt::format("{}{}", ranges.empty() ? "" : " and ", counted(count, "command"));
    first = std::min(first, place_of(view, generations, range.first).generation);
  }
  for (auto& [file, spans] : point.omitted) tidy(spans);
  point.parts = generations[first];
  for (std::size_t next = first + 1; next < generations.size(); ++next) {
    if (const auto gap = gap_between(generations[next - 1], generations[next])) {
      throw Error(
          ErrorKind::refused,
          "a gap follows the command, so that not all later writes can be replayed: " + *gap,
          {.file = view.location.dir,
           .advice = "end before the gap with --to, or put chosen keys back with: " +
                     Remedy{Cure::recover, view.location}.text()});
    }
    point.parts.insert(point.parts.end(), generations[next].begin() + 1, generations[next].end());
  }
  require_present(view, point.parts);
  if (first + 1 < generations.size() && !is_archive(view.manifest)) {
    point.warnings.emplace_back(kUnrecordedGaps);
  }
  if (!ranges.empty()) {
    point.description +=
        fmt::format(", without {} in {}{}", ranges,
                    options.without_ranges.size() == 1 ? "that range" : "those ranges",
                    places.empty() ? "" : ", or the others that are named");
  } else {
    point.description +=
        places.front() == places.back() ? ", without that command" : ", without those commands";
  }
  point.warnings.emplace_back(
      "the later commands ran on the data as it was after the mistake; they are replayed as they "
      "were sent, not as they would have been without it");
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
    RestorePoint point{.parts = view_.parts, .description = "the newest state"};
    if (is_archive(view_.manifest)) warn_if_emptied(point);
    return point;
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
    const auto later = std::ranges::upper_bound(ranges, target.time, {}, &TimeRange::from);
    if (later != ranges.begin() && later != ranges.end()) {
      refuse(fmt::format("{} is in a gap, between {} and {}; restorable: {}",
                         format_time(target.time), format_time(std::prev(later)->to),
                         format_time(later->from), describe_ranges(ranges)),
             "choose one of those times, or add --or-earlier for the last before the gap");
    }
    refuse(fmt::format("{} is outside the window; restorable: {}", format_time(target.time),
                       describe_ranges(ranges)),
           "choose one of those times, or give no target for the newest state");
  }

  RestorePoint operator()(const BeforePosition& target) const {
    const std::vector<PartList> generations = generations_of(view_);
    return cut_before(generations, place_of(view_, generations, target));
  }

  RestorePoint operator()(const BeforeLast& target) const {
    const std::vector<PartList> generations = generations_of(view_);
    std::vector<std::string> warnings;
    RestorePoint point = cut_before(generations, find_last(view_, generations, std::nullopt, target,
                                                           options_.progress, warnings));
    point.warnings.insert(point.warnings.end(), warnings.begin(), warnings.end());
    return point;
  }

 private:
  [[noreturn]] void refuse(std::string cause, std::string advice) const {
    throw Error(ErrorKind::refused, std::move(cause),
                {.file = view_.location.dir, .advice = std::move(advice)});
  }

  /// A host that is rebuilt often starts its server, and aofd, before anyone has restored.
  void warn_if_emptied(RestorePoint& point) const {
    const std::vector<PartList> all = generations_of(view_);
    const ByteCount size = total_size(view_.parts);
    for (std::size_t index = all.size(); index-- > 1;) {
      if (all[index].empty() || all[index - 1].empty() ||
          !follows_a_break(all[index].front().entry)) {
        continue;
      }
      if (size >= total_size(all[index - 1]) / 2) continue;
      // From a store, this is one piece more. History that cannot be read goes by its size alone.
      DataLoss loss = DataLoss::surely;
      failure_of([&] {
        loss = data_loss_between(all[index - 1], all[index], 8 * kMiB, options_.progress);
      });
      if (loss != DataLoss::surely) continue;
      return point.warnings.push_back(fmt::format(
          "the server came back with far less data after the gap before {}; for the data from "
          "before that, give --to a time from: {}",
          printable(all[index].front().entry.file), Remedy{Cure::inspect, view_.location}));
    }
  }

  [[nodiscard]] std::string history_command() const {
    return Remedy{Cure::cat_history, view_.location}.text();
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
    RestorePoint point{.description = "the state at " + format_time(time), .time = time};
    for (const Part& part : std::span{parts}.first(period.end_part)) {
      point.parts.push_back(part);
      // The stamps before a step of the clock say nothing of the times after it.
      if (part.is_snapshot() || point.parts.size() <= period.first_part) continue;
      const auto file = part.open();
      const RemoteFile* const remote = as_remote(*file);
      const Span span = remote != nullptr ? remote->span_around(time)
                                          : Span{commands_begin(part, *file), part.end()};
      if (remote != nullptr) remote->expect_reads_until(span.end);
      const CommittedScan scan =
          scan_committed(*file, {.end = span.begin}, span.end,
                         {.latest_stamp = time, .progress = options_.progress});
      if (scan.stop == ScanStop::clean && scan.committed.end < part.end()) {
        point.cut = scan.committed.end;
        // So that nothing later is fetched.
        point.parts.back().info->size = span.end.value();
        break;
      }
    }
    return point;
  }

  [[nodiscard]] RestorePoint cut_before(const std::vector<PartList>& generations,
                                        CommandPlace at) const {
    const PartList& parts = generations[at.generation];
    const Approach found = approach(view_, parts, at.part, at.offset, options_.progress);
    const CommittedScan& scan = found.scan;
    const std::string place = fmt::format("{}:{}", printable(parts[at.part].entry.file), at.offset);
    RestorePoint point{
        .parts = {parts.begin(), parts.begin() + static_cast<std::ptrdiff_t>(at.part) + 1},
        .cut = scan.committed.end,
        .description = "the state before " + place,
        .time = found.time};
    if (found.command) point.chosen.push_back(*found.command);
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

View view_to_restore(FileSystem& files, const Location& source, bool needs_past,
                     std::vector<std::string>& warnings) {
  // A part on its own is no dataset.
  const Location whole = names_a_part(source) ? source.whole_aof() : source;
  if (names_a_part(source)) warnings.push_back(warning_of_whole_aof(source));
  // Only an AOF has a past.
  if (!needs_past) return view_of_data(files, whole, warnings);
  View view = View::pin(files, whole);
  warn_of_other_aofs(files, view, warnings);
  return view;
}

RestorePoint find_restore_point(const View& view, const RestoreTarget& target,
                                const CopyOptions& options) {
  if (is_archive(view.manifest) && view.base() == nullptr) {
    throw Error(ErrorKind::failed, "this archive has no generation yet",
                {.file = view.location.dir, .advice = "wait for aofd to copy the first base"});
  }
  // An older generation can be restored though the newest lacks a file.
  if (view.history.empty() || view.manifest_error) view.require_complete();
  require_known_archive_version(view.manifest);
  RestorePoint point = std::visit(PointFinder{view, options}, target);
  if (!options.without.empty() || options.without_last || !options.without_ranges.empty()) {
    leave_out(view, options, point);
  }
  if (const auto times = point.parts.empty() ? std::nullopt : scan_times_of(point.parts.front())) {
    point.warnings.push_back(warning_of_scan(*times));
  }
  return point;
}

std::vector<PartList> generations_up_to(const View& view, const RestorePoint& point) {
  std::vector<PartList> generations = generations_of(view);
  generations.resize(place_of(view, generations, {point.parts.front().entry.file}).generation + 1);
  generations.back() = point.parts;
  return generations;
}

}  // namespace aofkit
