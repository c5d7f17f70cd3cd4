#include <algorithm>

#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

std::vector<PartRange> ranges_of(const View& view, const RestorePoint& point,
                                 const Progress& progress) {
  const PartList whole{point.parts.begin(), point.parts.end() - (point.cut ? 1 : 0)};
  std::vector<PartRange> ranges = require_sound_ranges(
      whole, view.location, point.cut ? TornEnd::refuse : TornEnd::leave_out, progress);
  if (point.cut) {
    ranges.push_back(sound_range_of(view, point.parts, whole.size(), point.cut, progress));
  }
  for (PartRange& range : ranges) {
    if (const auto spans = point.omitted.find(range.part.entry.file);
        spans != point.omitted.end()) {
      range.omitted = spans->second;
    }
    // A scratch server's manifest needs to know which part of history is the base.
    if (range.part.type == PartType::history) {
      range.part.type =
          range.part.is_snapshot() || range.part.is_legacy ? PartType::base : PartType::incr;
    }
  }
  return ranges;
}

MaterializeOptions options_for(const SnapshotUse& use, const View& view,
                               const CopyOptions& options) {
  return {.need = use.need,
          .scratch = options.scratch,
          .inherited = view.location.server_settings,
          .allow_rejected = options.allow_rejected || use.need == Need::load,
          .progress = options.progress,
          .loads_every_key = use.loads_every_key,
          .keys = use.keys,
          .are_many = use.are_many};
}

}  // namespace

PartRange sound_range_of(const View& view, const PartList& parts, std::size_t index,
                         std::optional<Offset> cut, const Progress& progress) {
  const Part& part = parts[index];
  const Examination found = examine_among(parts, index, progress);
  if (!cut || found.has_bad_rdb() || found.sound_end() < *cut) {
    require_sound(found, part, view.location,
                  !cut && found.is_last ? TornEnd::leave_out : TornEnd::refuse);
  }
  if (const auto fault = checksum_fault(part, *part.open()); fault && (!cut || fault->from < cut)) {
    throw_checksum_fault(*fault, part, view.location);
  }
  PartRange range = range_of(part, found);
  range.end = cut.value_or(range.end);
  return range;
}

RdbVersion own_version_of(const View& view, const RestorePoint& point) {
  const RdbVersion oldest{RdbDialect::redis, view.layout == Layout::multi_part ? 10 : 9};
  const RdbVersion own = rdb_version_of(&point.parts.front()).value_or(oldest);
  return own.number < oldest.number ? oldest : own;
}

SnapshotForm form_of(const View& view, const RestorePoint& point) {
  SnapshotForm form{view.location, view.layout,
                    point.parts.back().info.value_or(FileInfo{}).ownership};
  form.ownership.mode |= 0600U;
  if (point.parts.front().is_dump) form.names.rdb_file = point.parts.front().path;
  return form;
}

Part private_copy(const Part& part, const PrivateFolder& folder, const Progress& progress) {
  FileSystem& files = local_file_system();
  const auto copy = files.create(folder.path() / "base.rdb", only_us(FileKind::regular));
  copy_span(*part.open(), {Offset{0}, part.end()}, *copy, Offset{0}, progress);
  return {.entry = part.entry,
          .type = PartType::base,
          .path = copy->path(),
          .info = copy->info(),
          .format = PartFormat::rdb,
          .files = &files};
}

Part snapshot_of(const View& view, RestorePoint& point, const PrivateFolder& folder,
                 const CopyOptions& options, const SnapshotUse& use) {
  const std::vector<PartRange> ranges = ranges_of(view, point, options.progress);
  const auto has_commands = [](const PartRange& range) {
    return range.commands > 0 && range.end > range.commands_begin;
  };
  if (ranges.front().is_walkable && std::ranges::none_of(ranges, has_commands)) {
    const Part& base = ranges.front().part;
    if (use.need != Need::keys) {
      require_no_flaw(costly_flaws_of(base, options.progress), base, view.location);
    }
    // A store is read once, and no fault of it may come half-way through what the caller does.
    return as_remote(*base.open()) != nullptr ? private_copy(base, folder, options.progress) : base;
  }
  Materialized data = materialize(ranges, folder, options_for(use, view, options));
  point.warnings.insert(point.warnings.end(), data.warnings.begin(), data.warnings.end());
  return std::move(*data.snapshot);
}

void warn_of_rejections(const View& view, RestorePoint& point, const CopyOptions& options) {
  const std::vector<PartRange> ranges = ranges_of(view, point, options.progress);
  try {
    if (const auto rejections =
            materialize(ranges, PrivateFolder{}, options_for({Need::load}, view, options))
                .rejections) {
      point.warnings.push_back(
          rejections->description +
          "; a server skips such a command as it starts, or stops at one that it does not know");
    }
  } catch (const Error& error) {
    // An interrupt is an Error too, and the next report of progress throws it again.
    if (options.progress) options.progress(0, 0);
    if (error.kind() == ErrorKind::usage) throw;
    point.warnings.push_back(fmt::format(
        "it is not known whether a server rejects any of the later commands: {}", error.what()));
  }
}

std::optional<UnixTime> time_of(const View& view, const RestorePoint& point, const Clock& clock) {
  if (point.time || point.cut) return point.time;
  const Part& first = point.parts.front();
  if (const auto now = written_until(view, clock.now());
      now && !is_archive(view.manifest) && !first.is_dump) {
    return now;
  }
  const auto last = std::ranges::find_if(point.parts.rbegin(), point.parts.rend(),
                                         [](const Part& part) { return part.size() > 0; });
  if (!first.is_dump) {
    if (const auto newest = chronology_of(view, {.reads_through = true}).newest_second()) {
      return newest;
    }
  }
  if (last == point.parts.rend()) return second_of(clock.now());
  return second_of(time_of_data(*last));
}

Deadlines deadlines_for(Expiry expiry, std::optional<UnixTime> then, Instant now) {
  if (expiry == Expiry::keep) return {.horizon = now};
  if (expiry == Expiry::drop) return {then ? Instant{*then} : Instant::min(), std::nullopt};
  if (!then) {
    throw Error(ErrorKind::refused,
                "no timestamp tells when the restore point was, so the time that keys had left is "
                "not known",
                {.advice = "use --expiry drop or keep"});
  }
  return {*then, now - *then};
}

}  // namespace aofkit
