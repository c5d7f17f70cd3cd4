#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/startup/command_judge.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/aofdir/write/resync.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit {
namespace {

std::vector<Generation> doomed_generations(const Manifest& manifest, std::size_t count) {
  std::vector<Generation> history = generations(manifest);
  history.pop_back();
  std::vector<Generation> doomed;
  for (Generation& generation : history) {
    const bool is_begun = is_being_dropped(generation.entries().front());
    if (!is_begun && count == 0) continue;
    if (!is_begun) --count;
    doomed.push_back(std::move(generation));
  }
  return doomed;
}

std::set<std::string> files_of(const std::vector<Generation>& doomed) {
  std::set<std::string> files;
  for (const Generation& generation : doomed) {
    for (const Entry& entry : generation.entries()) files.insert(entry.file);
  }
  return files;
}

/// A history line that was edited by hand can name a file that is still needed.
std::set<std::string> files_in_use(const Manifest& manifest, const Location& location) {
  std::set<std::string> files = files_of({{manifest.base, manifest.incrs}});
  files.insert(location.manifest.filename().string());
  return files;
}

/// So that a reader passes over a half-removed generation, and a later run finishes it. A full disk
/// has no room for that until the files are gone; readers then take them for a gap.
void mark_as_dropping(OwnedDirectory& directory, const std::set<std::string>& files) {
  Manifest marked = directory.manifest();
  for (Entry& entry : marked.history) {
    if (files.contains(entry.file)) mark_as_being_dropped(entry);
  }
  try {
    directory.commit(std::move(marked));
  } catch (const Error& error) {
    if (!is_full_disk(error) || directory.in_doubt()) throw;
    // No older manifest, which needs these files, may come back.
    directory.files().sync_folder(directory.location().aof_dir);
  }
}

/// History may be all of the data that a server can still load.
void require_loadable(FileSystem& files, const View& view, const Progress& progress) {
  if (view.parts.empty()) return;
  require_no_flaw(flaws_of(view.parts.front(), progress), view.parts.front(), view.location);
  const CommandJudge judge{std::nullopt, known_settings(files, view.location), true};
  const auto on_command = [&](const Command& command) {
    const auto objection = judge.objection_to(command);
    if (!objection || objection->kind != Objection::Kind::word_count || !objection->stops_load) {
      return;
    }
    throw Error(ErrorKind::damaged, "a server would stop at this command, so history stays",
                {.file = command.part->path,
                 .offset = command.span.begin,
                 .advice = Remedy{Cure::salvage, view.location}.text()});
  };
  load(view, {.on_command = on_command, .progress = progress});
}

void remove_scratch_folder(const OwnedDirectory& directory, const GcOptions& options, Plan& plan) {
  const Path scratch = directory.path_of(scratch_folder_name(directory.location().name));
  if (!directory.files().info(scratch)) return;
  plan.steps.push_back(fmt::format("remove {}, which an interrupted rewrite left", scratch));
  if (!options.dry_run) remove_tree(directory.files(), scratch);
}

void remove_history(OwnedDirectory& directory, View view, const GcOptions& options, Plan& plan) {
  std::size_t count = generations_of(view).size() - 1;
  if (options.generations_to_drop) {
    const std::size_t kept = count - options.generations_to_drop(view);
    count -= kept;
    if (kept > 0 && count == 0) {
      plan.warnings.push_back(
          fmt::format("the retention keeps {} of history", counted(kept, "generation")));
    }
  } else if (is_archive(view.manifest) && std::exchange(count, 0) > 0) {
    plan.warnings.emplace_back(
        "this is an archive, so its history stays unless --keep or --keep-size is given");
  }
  const std::set<std::string> needed = files_in_use(view.manifest, view.location);
  for (const Generation& generation : doomed_generations(view.manifest, count)) {
    std::vector<Entry> in_order = generation.incrs;
    if (generation.base) in_order.push_back(*generation.base);
    for (const Entry& entry : in_order) {
      plan.steps.push_back(fmt::format("{} history {}",
                                       needed.contains(entry.file) ? "unlist" : "remove",
                                       directory.path_of(entry.file)));
    }
  }
  view.history.clear();  // An open file would keep its room on the disk.
  if (!options.dry_run) drop_history(directory, count);
}

}  // namespace

void drop_history(OwnedDirectory& directory, std::size_t count) {
  const std::vector<Generation> doomed = doomed_generations(directory.manifest(), count);
  if (doomed.empty()) return;
  const std::set<std::string> doomed_files = files_of(doomed);
  const std::set<std::string> needed = files_in_use(directory.manifest(), directory.location());
  mark_as_dropping(directory, doomed_files);

  const auto remove = [&](const Entry& entry) {
    if (!needed.contains(entry.file)) directory.files().remove(directory.path_of(entry.file));
  };
  for (const Generation& generation : doomed) {
    for (const Entry& incr : generation.incrs) remove(incr);
  }
  directory.files().sync_folder(directory.location().aof_dir);
  for (const Generation& generation : doomed) {
    if (generation.base) remove(*generation.base);
  }
  directory.files().sync_folder(directory.location().aof_dir);
  directory.commit(without_history(directory.manifest(), doomed_files));
}

Plan collect_garbage(FileSystem& files, const Location& location, const GcOptions& options) {
  Plan plan;
  View view = View::pin(files, location.whole_aof());
  // A first rewrite that crashed leaves a temp file, and no AOF.
  if (view.layout != Layout::rdb_only) view.require_complete();
  warn_of_other_aofs(files, view, plan.warnings);
  std::optional<OwnedDirectory> directory;
  if (const Usage usage = usage_of(files, view); usage.in_use == Answer::yes) {
    if (!view.history.empty()) plan.warnings.push_back("history stays, since " + usage.evidence);
  } else if (view.layout == Layout::multi_part) {
    view = directory.emplace(files, location, options.claim).claim().view();
  }
  require_sound_ranges(view.parts, location, TornEnd::refuse, options.progress);
  // A retention keeps the last generation that loads by itself.
  if (directory && !view.history.empty() && !options.generations_to_drop &&
      !is_archive(view.manifest)) {
    require_loadable(files, view, options.progress);
  }

  // Temp files go first: on a full disk they make the room that a new manifest needs.
  for (const TempFile& temp : dead_temp_files(files, view, options.clock->now())) {
    plan.steps.push_back(
        fmt::format("remove dead temp file {} ({})", temp.path, format_size(temp.info.size)));
    if (!options.dry_run) files.remove(temp.path);
  }
  if (!options.dry_run) resync_folders(files, location);
  if (directory) {
    directory->claim().require_still_stopped();
    remove_scratch_folder(*directory, options, plan);
    remove_history(*directory, std::move(view), options, plan);
  }
  return plan;
}

}  // namespace aofkit
