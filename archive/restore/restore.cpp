#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/restore.h>
#include <aofkit/archive/restore/point_copy.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

/// The scratch server may be newer than the user's own, which must be able to load the result.
std::optional<ServerVersion> target_for(const View& view, RestorePoint& point, const Part& snapshot,
                                        const Progress& progress) {
  const RdbVersion own = own_version_of(view, point);
  const RdbVersion written = rdb_version_of(&snapshot).value_or(own);
  if (reads(own, written)) return std::nullopt;
  const ServerVersion target =
      writer_of({.version = own, .writer = rdb_writer(*point.parts.front().open())});
  Losses losses;
  convert_rdb(
      snapshot, {target}, Salvaging::nothing, [](std::string_view /*bytes*/) {}, losses, progress);
  if (!losses.loses_data()) return target;
  point.warnings.push_back(fmt::format(
      "the data needs a newer format than that of its base, so the copy is {}", written.header()));
  return std::nullopt;
}

/// A restore under `Expiry::resume` or `drop`: one snapshot of the point, with its expiries
/// changed.
CopyResult restore_with_new_expiries(FileSystem& files, const View& view, RestorePoint point,
                                     const Path& destination, const CopyOptions& options) {
  const auto then = time_of(view, point, *options.clock);
  deadlines_for(options.expiry, then, options.clock->now());  // It may refuse.
  CopyResult result{.dir = destination, .last_time = then};
  if (point.parts.front().is_dump) result.snapshot = point.parts.front().entry.file;
  result.plan.steps = {
      "take a snapshot of " + point.description,
      options.expiry == Expiry::resume
          ? "give each key and field the time that it had left at " + format_time(*then)
          : "remove every expiry",
      fmt::format("verify the copy, and publish it as {}", destination)};
  if (!then) {
    point.warnings.emplace_back(
        "no timestamp tells when the restore point was, so a key stays that had expired by then "
        "and was not deleted yet");
  }
  if (!options.dry_run) {
    const PrivateFolder folder;
    const Part snapshot = snapshot_of(view, point, folder, options, {Need::mended_snapshot});
    const auto target = target_for(view, point, snapshot, options.progress);
    const Conversion conversion{
        .target = target, .deadlines = deadlines_for(options.expiry, then, options.clock->now())};
    SnapshotForm form = form_of(view, point);
    form.adds_aof = result.snapshot && options.adds_aof;
    Losses losses;
    const RdbSummary rdb = publish_snapshot(
        files, destination, form,
        [&](const Sink& sink) {
          convert_rdb(snapshot, conversion, Salvaging::nothing, sink, losses, options.progress);
        },
        options.progress);
    result.bytes = rdb.end.value();
    result.highest_db = rdb.highest_db;
    for (std::string& warning : losses.warnings()) point.warnings.push_back(std::move(warning));
  }
  result.plan.warnings = std::move(point.warnings);
  return result;
}

}  // namespace

CopyResult restore(FileSystem& files, const Location& source, const Path& destination,
                   const RestoreTarget& target, const CopyOptions& options) {
  const Path resolved = require_vacant_outside(files, destination, source.aof_dir);
  const bool omits =
      !options.without.empty() || options.without_last || !options.without_ranges.empty();
  std::vector<std::string> warnings;
  const View view =
      view_to_restore(files, source, omits || !std::holds_alternative<Newest>(target), warnings);
  RestorePoint point = find_restore_point(view, target, options);
  point.warnings.insert(point.warnings.end(), warnings.begin(), warnings.end());
  std::vector<ChosenCommand> chosen = std::move(point.chosen);
  const bool keeps_expiries = options.expiry == Expiry::keep;
  if (omits && keeps_expiries && !options.dry_run) warn_of_rejections(view, point, options);
  CopyResult result =
      keeps_expiries ? copy_point(files, view, std::move(point), resolved, options)
                     : restore_with_new_expiries(files, view, std::move(point), resolved, options);
  result.chosen = std::move(chosen);
  result.source_has_history = is_archive(view.manifest) || !view.history.empty();
  return result;
}

}  // namespace aofkit
