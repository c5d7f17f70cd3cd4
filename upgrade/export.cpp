#include <algorithm>

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/rdb_commands.h>
#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/core/format.h>
#include <aofkit/upgrade/export.h>

namespace aofkit {
namespace {

/// Needs a scratch server only where commands must be carried out, or for a value that only a
/// server can spell as commands.
class Exporter {
 public:
  Exporter(const View& view, const std::vector<PartRange>& ranges, const ExportOptions& options,
           Plan& plan)
      : view_(view), ranges_(ranges), options_(options), plan_(plan), first_(ranges.front().part) {}

  void prepare() {
    const bool has_commands =
        std::ranges::any_of(ranges_, [](const PartRange& range) { return range.commands > 0; });
    const bool has_rdb = std::ranges::any_of(
        view_.parts, [](const Part& part) { return part.format == PartFormat::rdb; });
    // For a target, a rewrite also boils every command down to the few whose history is known.
    if (!wants_rdb() && !options_.target && !has_rdb) return;
    is_one_rdb_ = !has_commands && ranges_.front().is_walkable;
    if (!is_one_rdb_) return find_scratch();
    require_no_flaw(costly_flaws_of(first_, options_.progress), first_, view_.location);
  }

  void write(const Sink& sink) {
    if (!is_one_rdb_ && !scratch_) return write_commands(view_.parts, sink);
    const PartRange rdb = is_one_rdb_ ? ranges_.front() : snapshot_as(PartFormat::rdb);
    if (wants_rdb()) {
      write_rdb(rdb, sink);
    } else if (!rdb.is_walkable || !write_as_commands(rdb.part, sink)) {
      write_commands({snapshot_as(PartFormat::aof).part}, sink);
    }
    if (options_.target) losses_.require_no_loss(*options_.target);
    for (std::string& warning : losses_.warnings()) plan_.warnings.push_back(std::move(warning));
  }

 private:
  [[nodiscard]] bool wants_rdb() const { return options_.format == PartFormat::rdb; }

  void find_scratch() {
    if (!folder_) folder_.emplace();
    scratch_ = identify_in(*folder_, options_.scratch, options_.progress);
    require_readable(ranges_, *scratch_, view_.location.server_settings, options_.scratch.settings);
    plan_.steps.push_back(
        fmt::format("load a copy of the AOF in a scratch {}", scratch_->version.name()));
  }

  void write_rdb(const PartRange& rdb, const Sink& sink) {
    if (!rdb.is_walkable && !options_.target) {
      return read_in_pieces(*rdb.part.open(), {Offset{0}, rdb.end}, sink);
    }
    convert_rdb(rdb.part, {options_.target}, Salvaging::nothing, sink, losses_, options_.progress);
  }

  /// A server's own commands would drop the pending entries of messages that are gone.
  bool write_as_commands(const Part& rdb, const Sink& sink) {
    FileSystem& files = local_file_system();
    if (!folder_) folder_.emplace();
    const Path path = folder_->path() / "commands.aof";
    StagedFile commands{files, path, only_us(FileKind::regular)};
    if (!write_rdb_as_commands(
            rdb, [&commands](std::string_view bytes) { commands.append(bytes); },
            options_.progress)) {
      return false;
    }
    writer_ = writer_of({.version = rdb_version_of(&rdb), .writer = rdb_writer(*rdb.open())});
    write_commands({part_in(files, commands.file(), {path.filename().string()}, PartType::base)},
                   sink);
    return true;
  }

  PartRange snapshot_as(PartFormat format) {
    if (!scratch_) find_scratch();
    const Materialized data =
        materialize(ranges_, *folder_,
                    {Need::mended_snapshot, options_.scratch, view_.location.server_settings,
                     format, options_.allow_rejected, options_.progress});
    for (const std::string& warning : data.warnings) losses_.caution(warning);
    writer_ = scratch_->version;
    return require_sound_ranges({*data.snapshot}, view_.location, TornEnd::refuse).front();
  }

  void write_commands(const std::vector<Part>& parts, const Sink& sink) {
    BufferedWriter buffer{sink};
    const Sink write = [&buffer](std::string_view bytes) { buffer.write(bytes); };
    DatabaseCarrier carrier;
    const auto on_command = [&](const Command& command) {
      write(carrier.select_before(command));
      if (!options_.target) return command.read_protocol(write);
      Downgrader{*options_.target, writer_, losses_}.translate(command, write);
    };
    ReplayCursor cursor;
    replay_parts(parts, view_.location,
                 {.allow_torn_end = true, .on_command = on_command, .progress = options_.progress},
                 cursor);
    buffer.flush();
  }

  const View& view_;
  const std::vector<PartRange>& ranges_;
  const ExportOptions& options_;
  Plan& plan_;
  const Part& first_;
  bool is_one_rdb_ = false;
  std::optional<PrivateFolder> folder_;
  std::optional<ScratchProgram> scratch_;
  ServerVersion writer_;
  Losses losses_;
};

}  // namespace

Plan export_file(FileSystem& files, const Location& source, const Path& file,
                 const ExportOptions& options) {
  const Path target = files.resolve(file);
  require_absent(files, file);
  if (is_within(target, files.resolve(source.aof_dir)) || !is_folder(files, target.parent_path())) {
    throw Error(ErrorKind::refused, "must be in a folder that exists, outside the AOF directory",
                {.file = file, .advice = "choose another place"});
  }
  Plan plan;
  const View view = view_of_data(files, widened(files, source, plan.warnings), plan.warnings);
  view.require_complete();
  const std::vector<PartRange> ranges =
      require_sound_ranges(view.parts, source, TornEnd::leave_out, options.progress);
  if (names_a_part(view.location)) {
    plan.warnings.push_back(
        fmt::format("{} is one part, which no manifest lists, and so may not be the whole dataset",
                    view.parts.front().path));
  }
  if (ranges.back().end < view.parts.back().end() && !view.parts.back().is_dump &&
      usage_of(files, view).in_use != Answer::yes) {
    plan.warnings.push_back(torn_end_left_out(view.parts.back(), ranges.back().end));
  }
  Exporter exporter{view, ranges, options, plan};
  exporter.prepare();
  const std::string last_step = fmt::format(
      "write {} as {}", target, options.format == PartFormat::rdb ? "an RDB" : "plain commands");
  if (options.dry_run) {
    if (options.target) {
      plan.warnings.emplace_back("only a real run finds out whether the target would lose data");
    }
  } else {
    StagedFile out = stage_beside(files, target, neighbours_ownership(files, view));
    exporter.write([&out](std::string_view bytes) { out.append(bytes); });
    require_absent(files, file);  // Another export may have finished meanwhile.
    out.publish(target, IfExists::fail);
  }
  plan.steps.push_back(last_step);
  return plan;
}

}  // namespace aofkit
