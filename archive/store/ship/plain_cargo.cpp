#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/ship/plain_cargo.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

/// The highest stamp in each range; nothing if one goes back, or lies ahead of `now`.
std::optional<std::vector<UnixTime>> orderly_stamps(const std::vector<PartRange>& ranges,
                                                    UnixTime now) {
  std::vector<UnixTime> highest;
  UnixTime last;
  for (const PartRange& range : ranges) {
    if (!range.part.is_snapshot()) {
      const auto file = range.part.open();
      RecordReader reader{*file, {range.commands_begin, range.end}};
      while (const Record* const record = reader.next()) {
        if (record->kind == RecordKind::stamp &&
            (record->time < std::exchange(last, record->time) || last > now)) {
          return std::nullopt;
        }
        reader.skip_plain(range.end);
      }
    }
    highest.push_back(last);
  }
  return highest;
}

/// The first of the seconds up to `now` that the current generation serves without a gap.
std::optional<UnixTime> start_of_stamped_window(const View& view, UnixTime now) {
  if (view.parts.front().is_legacy || view.parts.front().is_dump) return std::nullopt;
  const Chronology chronology = chronology_of(view, {now, true});
  if (!chronology.has_times || chronology.periods.back().serves.empty()) return std::nullopt;
  const TimeRange& last = chronology.periods.back().serves.back();
  return last.holds(now) ? std::optional{last.from} : std::nullopt;
}

CargoPart empty_part(Seq seq) {
  return {.part = {.entry = {.seq = seq}}, .unmarked_reach = Reach{}};
}

}  // namespace

Cargo cargo_of_directory(const View& view, const std::string& source, Instant now,
                         const Progress& progress, std::vector<std::string>& warnings) {
  view.require_complete();
  const std::vector<PartRange> ranges =
      require_sound_ranges(view.parts, view.location, TornEnd::leave_out, progress);
  const Part& last = view.parts.back();
  if (ranges.back().end < last.end() && !last.is_dump &&
      usage_of(*last.files, view).in_use != Answer::yes) {
    warnings.push_back(torn_end_left_out(last, ranges.back().end));
  }
  const auto start = start_of_stamped_window(view, second_of(now));
  const auto stamps = start ? orderly_stamps(ranges, second_of(now)) : std::nullopt;
  const UnixTime from = stamps ? *start : second_of(now);

  Cargo cargo{.salt = random_bytes(16),
              .names = {view.location.name, view.location.aof_dir.filename().string()},
              .is_at_rest = true};
  cargo.folder = generation_folder(from, short_digest(cargo.salt));
  if (view.base() == nullptr) cargo.parts.push_back(empty_part(Seq{1}));
  for (std::size_t index = 0; index < ranges.size(); ++index) {
    Part part = ranges[index].part;
    part.entry = without_archive_keys(part.entry);
    if (ranges[index].end < part.end()) part.entry.erase("endoffset");
    part.info->size = ranges[index].end.value();
    cargo.parts.push_back({.part = std::move(part), .unmarked_reach = Reach{}});
    if (cargo.parts.size() > 1) {
      cargo.parts.back().unmarked_reach = {stamps ? (*stamps)[index] : UnixTime{}, now};
    }
  }
  if (cargo.parts.size() == 1) cargo.parts.push_back(empty_part(Seq{1}));
  // Only the last incr vouches for any second, so that a hole in an earlier one leaves none.
  for (CargoPart& incr : std::span{cargo.parts}.subspan(1)) {
    add_keys(incr.part.entry, {.to = &incr == &cargo.parts.back() ? second_of(now) : UnixTime{}});
  }
  cargo.parts.back().unmarked_reach->through = now;
  const std::vector<RdbFlaw> flaws = flaws_of(view.parts.front(), progress);
  if (!flaws.empty()) {
    warnings.push_back(fmt::format("a server would refuse {}; next: {}", flaws.front().text(),
                                   Remedy{Cure::check_target, view.location, "SERVER"}));
  }
  const std::string server = provenance_of(view.parts).server;
  add_keys(cargo.parts.front().part.entry,
           {.from = from,
            .break_reason = BreakReason::separate_copy,
            .source = source,
            .server = server.empty() ? std::nullopt : std::optional{server},
            .loads = loading_with(flaws)});
  return cargo;
}

}  // namespace aofkit
