#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/scratch/memory_budget.h>
#include <aofkit/aofdir/scratch/scratch_conf.h>
#include <aofkit/aofdir/scratch/sliced_replay.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

/// `reason` is why slices will not do.
Materialized replay_whole(const ReplayJob& job, const std::string& reason) {
  const MaterializeOptions& options = job.options;
  const std::string what = "a replay of all the data at once";
  const std::string why = reason.empty() ? "" : "; it cannot go in slices, since " + reason;
  // A base's own figure counts its server's buffers too.
  const ByteCount of_base = memory_for_base(job.ranges);
  if (std::max(of_base / 2, base_bytes_in(job.ranges)) > job.budget.for_servers()) {
    job.budget.refuse(what, of_base, why);
  }
  remove_tree(local_file_system(), job.folder / "joined");
  const ScratchSetup setup =
      set_up(job.program, job.ranges, needs_of(job.ranges, options.progress), options);
  const ServerShare share = job.budget.share(
      1, options, [&] { return probe(setup, job.folder / "probe", options.progress); });
  LoadGauge gauge;
  MaterializeOptions watched = options;
  watched.progress = gauge.watching(options.progress);
  try {
    return conclude(
        load_in_scratch(job.ranges, job.folder / "server", setup, watched, share.data_limit),
        job.ranges, setup, options);
  } catch (const OutOfScratchMemory& failure) {
    job.budget.refuse(what, gauge.need_after(failure, share, of_base), why);
  }
}

}  // namespace

Materialized materialize(const std::vector<PartRange>& ranges, const PrivateFolder& folder,
                         const MaterializeOptions& options) {
  const ReplayJob job{ranges, folder.path(), options,
                      identify_in(folder, options.scratch, options.progress),
                      MemoryBudget{options.scratch.memory}};
  require_private(options.scratch.settings);
  require_readable(ranges, job.program, options.inherited, options.scratch.settings);
  if (options.scratch.whole_replay) return replay_whole(job, "");
  if (options.times_load &&
      memory_for_base(ranges) + memory_for_commands(ranges) < job.budget.for_servers()) {
    try {
      return replay_whole(job, "");
    } catch (const TooLittleMemory&) {
      remove_tree(local_file_system(), job.folder / "server");
    }
  }
  try {
    if (auto data = replay_in_slices(job)) return std::move(*data);
    // Something was refused. One server with the user's own files tells best what and where.
    try {
      return replay_whole(job, "");
    } catch (const TooLittleMemory&) {
      return replay_in_cautious_slices(job);
    }
  } catch (const NeedsWholeReplay& reason) {
    Materialized data = replay_whole(job, reason.what());
    data.warnings.push_back(
        fmt::format("all the data was replayed at once, which takes more memory and time, since {}",
                    reason.what()));
    return data;
  }
}

void require_readable(const std::vector<PartRange>& ranges, const ScratchProgram& program,
                      const Directives& inherited, const Directives& given) {
  const auto version = ranges.empty() ? std::nullopt : rdb_version_of(&ranges.front().part);
  // Told to, Valkey tries a foreign version all the same.
  const bool tries_any = program.version.family == ServerVersion::Family::valkey &&
                         (setting(inherited, "rdb-version-check") == "relaxed" ||
                          setting(given, "rdb-version-check") == "relaxed");
  if (!version || program.can_read(*version) || tries_any) return;
  const std::string readers = readers_of(*version).text();
  throw UnfitScratchServer{
      {ErrorKind::damaged,
       fmt::format("the scratch server, {}, cannot read RDB format version {} ({})", program.name(),
                   version->number, version->header()),
       {.file = ranges.front().part.path,
        .advice =
            fmt::format("name a {} with --redis-server; {} says how to convert it",
                        readers.empty() ? "newer server" : readers, Remedy{Cure::check_target})}}};
}

ScratchProgram identify_in(const PrivateFolder& folder, const ScratchOptions& options,
                           const Progress& progress) {
  return identify_scratch_program(options, folder.path() / "probe", progress);
}

}  // namespace aofkit
