#include <algorithm>

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/scratch/scratch_load.h>
#include <aofkit/core/format.h>
#include <aofkit/upgrade/downgrade.h>
#include <aofkit/upgrade/export.h>

namespace aofkit {
namespace {

void write_commands(const std::vector<Part>& parts, const Location& source, Downgrader* downgrader,
                    StagedFile& out, const Progress& progress) {
  BufferedWriter buffer{[&out](std::string_view bytes) { out.append(bytes); }};
  const Downgrader::Write write = [&buffer](std::string_view bytes) { buffer.write(bytes); };
  DatabaseCarrier carrier;
  const auto on_command = [&](const Command& command) {
    write(carrier.select_before(command));
    if (downgrader != nullptr) return downgrader->translate(command, write);
    command.read_protocol(write);
  };
  ReplayCursor cursor;
  replay_parts(parts, source,
               {.allow_torn_end = true, .on_command = on_command, .progress = progress}, cursor);
  buffer.flush();
}

void require_target_reads_rdb(const ExportOptions& options, const ScratchProgram& scratch) {
  if (options.format == PartFormat::rdb && options.target &&
      !options.target->can_read(scratch.rdb)) {
    throw Error(ErrorKind::refused,
                fmt::format("the scratch server writes {}, which {} cannot read",
                            scratch.rdb.header(), options.target->name()),
                {.advice = "use --format aof"});
  }
}

/// Returns the warnings.
std::vector<std::string> convert(ScratchLoad scratch, const Location& source,
                                 const ExportOptions& options, Downgrader* downgrader,
                                 StagedFile& out) {
  if (options.format == PartFormat::rdb && downgrader != nullptr) {
    for (const std::string& library : scratch.function_libraries())
      downgrader->admit_library(library);
  }
  const std::vector<Part> snapshot{scratch.take_snapshot()};
  if (options.format == PartFormat::aof) {
    write_commands(snapshot, source, downgrader, out, options.progress);
  } else {
    require_sound_slices(snapshot, source, TornEnd::refuse);
    out.append(*snapshot.front().open(), {Offset{0}, snapshot.front().end()}, options.progress);
  }
  return scratch.warnings();
}

void require_absent(FileSystem& files, const Path& file) {
  if (!files.info(file)) return;
  // It may be the file of a run that stopped before its last sync.
  sync_if_permitted(files, files.resolve(file).parent_path());
  throw Error(ErrorKind::refused, "already exists", {.file = file, .advice = "choose a new name"});
}

}  // namespace

Plan export_file(FileSystem& files, const Location& source, const Path& file,
                 const ExportOptions& options) {
  const Path target = files.resolve(file);
  require_absent(files, file);
  if (is_within(target, files.resolve(source.aof_dir)) || !is_folder(files, target.parent_path())) {
    throw Error(ErrorKind::refused, "must be in a folder that exists, outside the AOF directory",
                {.file = file, .advice = "choose another place"});
  }
  const View view = View::pin(files, widened(files, source));
  view.require_complete();
  const std::vector<Slice> slices =
      require_sound_slices(view.parts, source, TornEnd::leave_out, options.progress);

  Plan plan;
  if (names_a_part(view.location)) {
    plan.warnings.push_back(
        fmt::format("{} is one part, which no manifest lists, and so may not be the whole dataset",
                    view.parts.front().path));
  }
  if (slices.back().end < view.parts.back().end() && usage_of(files, view).in_use != Answer::yes) {
    plan.warnings.push_back(torn_end_left_out(view.parts.back(), slices.back().end));
  }
  std::optional<PrivateFolder> folder;
  std::optional<ScratchProgram> scratch;
  std::optional<Downgrader> downgrader;
  // For a target, a rewrite also boils every command down to the few whose history is known.
  if (options.format == PartFormat::rdb || options.target ||
      std::ranges::any_of(view.parts,
                          [](const Part& part) { return part.format == PartFormat::rdb; })) {
    scratch = identify_in(folder.emplace(), options.scratch, options.progress);
    require_readable(slices, *scratch, source.server_settings, options.scratch.settings);
    require_target_reads_rdb(options, *scratch);
    if (options.target) downgrader.emplace(*options.target, scratch->version);
    plan.steps.push_back(
        fmt::format("load a copy of the AOF in a scratch {}", scratch->version.name()));
  }
  plan.steps.push_back(fmt::format(
      "write {} as {}", target, options.format == PartFormat::rdb ? "an RDB" : "plain commands"));
  if (options.dry_run && downgrader) {
    plan.warnings.emplace_back("only a real run finds out whether the target would lose data");
  }
  if (options.dry_run) return plan;

  StagedFile out = stage_beside(files, target, neighbours_ownership(files, view));
  if (scratch) {
    const LoadRequest request{source.server_settings, options.scratch.settings, options.format,
                              options.allow_rejected, options.progress};
    const auto warnings = convert({*folder, *scratch, slices, request}, source, options,
                                  downgrader ? &*downgrader : nullptr, out);
    plan.warnings.insert(plan.warnings.end(), warnings.begin(), warnings.end());
  } else {
    write_commands(view.parts, source, nullptr, out, options.progress);
  }
  if (downgrader) {
    downgrader->require_no_loss();
    for (const std::string& dropped : downgrader->dropped()) {
      plan.warnings.push_back("left out, as bookkeeping: " + dropped);
    }
  }
  require_absent(files, file);  // Another export may have finished meanwhile.
  out.publish(target, IfExists::fail);
  return plan;
}

}  // namespace aofkit
