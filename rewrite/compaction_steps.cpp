#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/rewrite/compaction_steps.h>
#include <aofkit/rewrite/saved_rewrite.h>

namespace aofkit {
namespace {

PartFormat format_for(const std::vector<Part>& sealed, const CompactionOptions& options,
                      const Directives& inherited) {
  if (options.format) return *options.format;
  for (const Directives* settings : {&options.scratch.settings, &inherited}) {
    if (const auto uses_rdb = switch_in(*settings, "aof-use-rdb-preamble")) {
      return *uses_rdb ? PartFormat::rdb : PartFormat::aof;
    }
  }
  const bool has_base = !sealed.empty() && sealed.front().type == PartType::base;
  return has_base ? sealed.front().format : PartFormat::rdb;
}

NewBase verified_copy(const OwnedDirectory& directory, const File& snapshot, Offset end,
                      const std::vector<Part>& sealed, const CompactionOptions& options) {
  NewBase base{directory};
  base.append(snapshot, {Offset{0}, end}, options.progress);
  base.verify(options.progress);
  if (!base.rdb() || options.allow_newer_rdb) return base;
  const bool was_wrapped =
      !sealed.empty() && read_bytes(*sealed.front().open(), Offset{0}, 3) == kWrapperSignature;
  if (!base.rdb()->version || (base.rdb()->is_wrapped && !was_wrapped)) {
    throw Error(ErrorKind::refused,
                "the new base is compressed, which your server may be unable to read",
                {.advice = "add --allow-newer-rdb if it can"});
  }
  require_no_newer(*base.rdb()->version,
                   sealed.empty() ? std::nullopt : rdb_version_of(&sealed.front()));
  return base;
}

struct GivenBase {
  std::unique_ptr<File> file;
  Offset end;
};

GivenBase open_sound_base(FileSystem& files, const Path& path, const Progress& progress) {
  auto file = open_existing(files, path);
  Part part = part_in(files, *file, {.file = path.filename().string()}, PartType::base);
  part.is_dump = rdb_version_of(&part).has_value();
  const auto [found, flaws] = examine_for({}, part, {.max_damage = 1, .progress = progress});
  require_sound(found, part, Operand{path}, TornEnd::refuse);
  require_no_flaw(flaws, part, Operand{path});
  if (!found.rdb && found.commands == 0) {
    throw Error(ErrorKind::damaged, "holds nothing, so as the base it would erase the dataset",
                {.file = path});
  }
  return {std::move(file), found.sound_end()};
}

NewBase given_base(const OwnedDirectory& directory, const View& view,
                   const RewriteOptions& options) {
  const GivenBase given =
      open_sound_base(directory.files(), *options.base_file, options.compaction.progress);
  return verified_copy(directory, *given.file, given.end, view.parts, options.compaction);
}

Plan describe(const OwnedDirectory& directory, const View& view, const RewriteOptions& options) {
  const std::string parts = fmt::format("{} ({})", counted(view.parts.size(), "part"),
                                        format_size(total_size(view.parts)));
  return {{options.base_file
               ? fmt::format("verify {} as the new base", *options.base_file)
               : fmt::format("compact {} into a new {} base in a scratch server", parts,
                             to_string(format_for(view.parts, options.compaction,
                                                  view.location.server_settings))),
           fmt::format("start {} and commit the new base",
                       printable(directory.next_entry(PartType::incr, PartFormat::aof).file)),
           options.history == History::keep
               ? fmt::format("keep the old {} as history", parts)
               : fmt::format("remove the old {}{}", parts,
                             view.history.empty() ? "" : " and all earlier history")}};
}

}  // namespace

void require_no_newer(RdbVersion next, std::optional<RdbVersion> current) {
  // What every server that knows multi-part directories can read.
  const ReleaseNumber first = since_of(Feature::multi_part).redis;
  const RdbVersion common =
      ServerVersion{ServerVersion::Family::redis, first.major, first.minor}.rdb();
  const RdbVersion known = current.value_or(common);
  if (next.dialect == known.dialect && next.number <= std::max(known.number, common.number)) return;
  throw Error(ErrorKind::refused,
              fmt::format("the new base would be {}, and your server is only known to read {}: it "
                          "might no longer start",
                          next.header(), known.header()),
              {.advice = "name a matching server with --redis-server, or add --allow-newer-rdb"});
}

Compacted compact_in_scratch(const OwnedDirectory& directory, const std::vector<PartRange>& ranges,
                             const CompactionOptions& options, const Directives& inherited,
                             bool allow_rejected) {
  const Location& location = directory.location();
  std::vector<Part> sealed;
  sealed.reserve(ranges.size());
  for (const PartRange& range : ranges) sealed.push_back(range.part);
  const PrivateFolder folder{directory.path_of(scratch_folder_name(location.name))};
  const Materialized data =
      materialize(ranges, folder,
                  {Need::snapshot, options.scratch, inherited,
                   format_for(sealed, options, inherited), allow_rejected, options.progress});
  // A server that restarts gives an import up. In an archive it goes on. The directory's manifest
  // cannot be asked, since another thread may be replacing it.
  if (data.is_importing && sealed.front().in_archive &&
      format_for(sealed, options, inherited) == PartFormat::aof) {
    throw Error(ErrorKind::refused,
                "slots are moving in, and a base of commands would lack their keys",
                {.advice = "try again when they have arrived, or use --format rdb"});
  }
  const Part& snapshot = *data.snapshot;
  return {verified_copy(directory, *snapshot.open(), snapshot.end(), sealed, options),
          data.warnings, data.rejections.has_value()};
}

Plan rewrite_with(OwnedDirectory& directory, const RewriteOptions& options,
                  const FindRanges& find_ranges, const CommitBase& commit) {
  View view = directory.view();
  Plan plan = describe(directory, view, options);
  const std::vector<PartRange> ranges =
      options.base_file ? std::vector<PartRange>{} : find_ranges(view);
  if (options.dry_run) {
    if (options.base_file) {
      open_sound_base(directory.files(), *options.base_file, options.compaction.progress);
    }
    if (!options.base_file) find_scratch_program(options.compaction.scratch);
    return plan;
  }
  // Finding an archive's ranges cuts its unfinished batch.
  if (is_archive(view.manifest)) view = directory.view();
  Compacted made = options.base_file
                       ? Compacted{given_base(directory, view, options)}
                       : compact_in_scratch(directory, ranges, options.compaction,
                                            view.location.server_settings, options.allow_rejected);
  plan.warnings = made.warnings;
  directory.claim().require_unchanged(view);
  if (made.lacks_commands) {
    const Path saved =
        commit_as_repair(directory, view, made.base, options.history, options.compaction.progress);
    if (options.history == History::remove) plan.steps.pop_back();
    plan.steps.push_back(fmt::format("save the old parts in {}; to bring them back: {}", saved,
                                     Remedy{Cure::undo, view.location}));
  } else if (const auto history_error = commit(made.base)) {
    plan.warnings.push_back(
        fmt::format("the rewrite is committed, but history remains ({}); run: {}",
                    history_error->what(), Remedy{Cure::gc, view.location}));
  }
  return plan;
}

}  // namespace aofkit
