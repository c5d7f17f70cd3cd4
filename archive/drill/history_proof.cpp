#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/archive/drill/history_proof.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/archive/restore/point_copy.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/archive/timeline/file_times.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// The data of `parts` as an RDB, which lasts as long as `folder`.
Part replayed_in(const PrivateFolder& folder, const View& view, PartList parts,
                 const DrillOptions& options, std::vector<std::string>& warnings) {
  const CopyOptions copying{.progress = options.progress, .scratch = options.scratch};
  require_present(view, parts);
  // A replay reads each part several times, and a store is to be asked only once.
  if (as_remote(*parts.front().open()) != nullptr) {
    const Path copy = folder.path() / "fetched";
    copy_point(local_file_system(), view, {.parts = std::move(parts)}, copy, copying);
    parts = View::pin(
                local_file_system(),
                location_in(copy, {view.location.name, view.location.aof_dir.filename().string()}))
                .parts;
  }
  RestorePoint point{.parts = std::move(parts)};
  Part snapshot = snapshot_of(view, point, folder, copying, {.loads_every_key = true});
  warnings.insert(warnings.end(), point.warnings.begin(), point.warnings.end());
  return snapshot;
}

/// By then the server had made this base.
Instant made_by_then(const Part& base, const Part& as_snapshot) {
  const Instant at_the_latest = time_taken(base).value_or(base.info->modified);
  const auto created = base.format == PartFormat::rdb ? creation_time(as_snapshot) : std::nullopt;
  return (created ? Instant{*created} : at_the_latest) + std::chrono::seconds{1};
}

std::optional<std::string> why_no_witness(const PartList& generation, const PartList& next) {
  if (auto gap = gap_between(generation, next)) return gap;
  if (!next.front().is_snapshot()) return "the generation after it has no base";
  if (!next.front().info) return printable(next.front().entry.file) + " is missing";
  return std::nullopt;
}

}  // namespace

GenerationProof prove_generation(const View& view, const PartList& generation, const PartList& next,
                                 const PrivateFolder& folder, const DrillOptions& options) {
  GenerationProof proof;
  const PrivateFolder for_replay{folder.path() / "replay"};
  const Part replayed = replayed_in(for_replay, view, generation, options, proof.warnings);
  if (auto reason = why_no_witness(generation, next)) {
    proof.reason = std::move(*reason);
    return proof;
  }
  proof.next_base = next.front().entry.file;
  proof.next_maker = maker_of(next);
  try {
    const PrivateFolder for_base{folder.path() / "base"};
    const Part base = replayed_in(for_base, view, {next.front()}, options, proof.warnings);
    // A scratch server may drop a hash field that has run out by the time that it loads it.
    const Horizons horizons{{made_by_then(next.front(), base)}, {wall_clock().now()}};
    proof.comparison = compare_snapshots(replayed, base, horizons, options.progress);
    proof.result = proof.comparison.is_same() ? ProofResult::same : ProofResult::differs;
  } catch (const UnfitScratchServer&) {
    throw;
  } catch (const Error& error) {
    // That base's own generation is the one to blame.
    if (error.kind() != ErrorKind::damaged) throw;
    proof.reason = fmt::format("{} cannot be read", printable(proof.next_base));
  }
  return proof;
}

std::string describe_differences(const SnapshotComparison& comparison) {
  if (comparison.differing == 0) return "the function libraries differ";
  return fmt::format("{} differ{}{}", counted(comparison.differing, "key"),
                     comparison.differing == 1 ? "s" : "",
                     comparison.functions_differ ? ", and so do the function libraries" : "");
}

bool with_history_generation(
    FileSystem& files, const Location& location, const std::string& file,
    const std::function<void(const View&, const PartList&, const PartList&)>& visit) {
  View view = View::pin(files, location);
  std::vector<PartList> all = generations_of(view);
  const auto found = std::ranges::find_if(all, [&file](const PartList& parts) {
    return !parts.empty() && parts.front().entry.file == file;
  });
  if (found == all.end() || found + 1 == all.end()) return false;
  const PartList generation = std::move(found[0]);
  const PartList next = std::move(found[1]);
  // An open file would keep its room on the disk when it is dropped.
  all.clear();
  view.history.clear();
  visit(view, generation, next);
  return true;
}

}  // namespace aofkit
