#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/ship/directory_copy.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// What a directory's stamps show, by themselves and beside the last incr of the copy before.
struct Stamps {
  std::vector<UnixTime> highest;  ///< Up to the end of each range.
  /// The highest up to where that ended, if this incr gets there.
  std::optional<UnixTime> at_previous_end;
  std::optional<UnixTime> first_later;
};

/// Nothing if one goes back, or lies ahead of `now`.
std::optional<Stamps> orderly_stamps(const std::vector<PartRange>& ranges, UnixTime now,
                                     const MarkedPart& previous) {
  Stamps stamps;
  UnixTime last;
  for (const PartRange& range : ranges) {
    if (!range.part.is_snapshot()) {
      const auto file = range.part.open();
      RecordReader reader{*file, {range.commands_begin, range.end}};
      UnixTime at_previous_end = last;
      while (const Record* const record = reader.next()) {
        if (record->kind == RecordKind::stamp) {
          if (record->time < std::exchange(last, record->time) || last > now) return std::nullopt;
          if (record->begin < previous.tip.at) at_previous_end = last;
          if (!stamps.first_later && last > previous.reach.through) stamps.first_later = last;
        }
        reader.skip_plain(range.end);
      }
      if (range.part.entry.seq == previous.seq && range.end >= previous.tip.at) {
        stamps.at_previous_end = at_previous_end;
      }
    }
    stamps.highest.push_back(last);
  }
  return stamps;
}

/// A marker's `after`, if the stamps show that the copy has all of the one before, or lacks some.
std::optional<Instant> after_for(const Marker& previous, const Stamps& stamps, UnixTime from,
                                 UnixTime now) {
  const MarkedPart& last = previous.parts.back();
  const auto reason = previous.base_keys().break_reason;
  // A copy of one file has such an incr too.
  const bool is_snapshot = last.seq == Seq{1} && last.tip.at == Offset{};
  // A rewrite may have taken the stamp away since.
  const bool lacks_stamp =
      stamps.at_previous_end && std::min(*stamps.at_previous_end, last.reach.stamp) == UnixTime{};
  if (reason != BreakReason::separate_copy || is_snapshot || lacks_stamp) return std::nullopt;
  if (stamps.at_previous_end == last.reach.stamp) return previous.after;
  if (from >= second_of(last.reach.through)) return std::nullopt;
  // The server was rewound, at some time before its next write.
  return std::max<Instant>(last.reach.through, stamps.first_later.value_or(now) - 1s);
}

/// The first of the seconds up to `now` that the current generation serves without a gap.
std::optional<UnixTime> start_of_stamped_window(const View& view, UnixTime now) {
  if (view.parts.front().is_legacy || view.parts.front().is_dump) return std::nullopt;
  const Chronology chronology = chronology_of(view, {now, true});
  if (!chronology.has_times || chronology.periods.back().serves.empty()) return std::nullopt;
  const TimeRange& last = chronology.periods.back().serves.back();
  return last.holds(now) ? std::optional{last.from} : std::nullopt;
}

LocalPart empty_part(Seq seq) {
  return {.part = {.entry = {.seq = seq}}, .unmarked_reach = Reach{}};
}

}  // namespace

LocalGeneration directory_copy_of(const View& view, const std::string& source, Instant now,
                                  const std::optional<Marker>& previous, const Progress& progress,
                                  std::vector<std::string>& warnings) {
  view.require_complete();
  const std::vector<PartRange> ranges =
      require_sound_ranges(view.parts, view.location, TornEnd::leave_out, progress);
  const Part& last = view.parts.back();
  if (ranges.back().end < last.end() && !last.is_dump &&
      usage_of(*last.files, view).in_use != Answer::yes) {
    warnings.push_back(torn_end_left_out(last, ranges.back().end));
  }
  const auto start = start_of_stamped_window(view, second_of(now));
  const auto stamps = start ? orderly_stamps(ranges, second_of(now),
                                             previous ? previous->parts.back() : MarkedPart{})
                            : std::nullopt;
  const UnixTime from = stamps ? *start : second_of(now);

  LocalGeneration local{.salt = random_bytes(16),
                        .names = {view.location.name, view.location.aof_dir.filename().string()},
                        .is_at_rest = true};
  local.folder = generation_folder(from, short_digest(local.salt));
  if (stamps && previous) local.after = after_for(*previous, *stamps, from, second_of(now));
  if (view.base() == nullptr) local.parts.push_back(empty_part(Seq{1}));
  for (std::size_t index = 0; index < ranges.size(); ++index) {
    Part part = ranges[index].part;
    part.entry = without_archive_keys(part.entry);
    if (ranges[index].end < part.end()) part.entry.erase("endoffset");
    part.info->size = ranges[index].end.value();
    local.parts.push_back({.part = std::move(part), .unmarked_reach = Reach{}});
    if (local.parts.size() > 1) {
      local.parts.back().unmarked_reach = {stamps ? stamps->highest[index] : UnixTime{}, now};
    }
  }
  if (local.parts.size() == 1) local.parts.push_back(empty_part(Seq{1}));
  // Only the last incr vouches for any second, so that a hole in an earlier one leaves none.
  for (LocalPart& incr : std::span{local.parts}.subspan(1)) {
    add_keys(incr.part.entry, {.to = &incr == &local.parts.back() ? second_of(now) : UnixTime{}});
  }
  local.parts.back().unmarked_reach->through = now;
  const std::vector<RdbFlaw> flaws = flaws_of(view.parts.front(), progress);
  if (!flaws.empty()) {
    warnings.push_back(fmt::format("a server would refuse {}; next: {}", flaws.front().text(),
                                   Remedy{Cure::check_target, view.location, "SERVER"}));
  }
  const std::string server = provenance_of(view.parts).server;
  add_keys(local.parts.front().part.entry,
           {.from = from,
            .break_reason = BreakReason::separate_copy,
            .source = source,
            .server = server.empty() ? std::nullopt : std::optional{server},
            .loads = loading_with(flaws)});
  return local;
}

}  // namespace aofkit
