#include <algorithm>
#include <set>

#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/repair/apply.h>

namespace aofkit {
namespace {

using Action = FileChange::Action;

FileChange change_of(FileSystem& files, Action action, const Path& path, Ownership fallback) {
  const auto file = files.open_to_read(path);
  if (!file) return {.action = action, .path = path, .ownership = fallback};
  if (files.info(path)->is_symlink) {
    throw Error(
        ErrorKind::refused, "is a symlink, which a repair could not put back",
        {.file = path, .advice = "put the file itself in its place, and run the command again"});
  }
  return {.action = action,
          .path = path,
          .before = fingerprint_of(*file, whole(*file)),
          .ownership = file->info().ownership};
}

FileChange trim_of(const PartSpan& trimmed) {
  const auto file = trimmed.part.open();
  const FileFingerprint kept = fingerprint_of(*file, {Offset{0}, trimmed.span.begin});
  const FileFingerprint all{trimmed.span.end.value(), Crc64{kept.crc}.add(*file, trimmed.span)};
  return {Action::trim, trimmed.part.path, all, kept, trimmed.part.info->ownership};
}

struct Staged {
  StagedFile file;
  FileFingerprint content;
};

Staged stage(FileSystem& files, const Location& location, const Rewritten& rewritten,
             const Progress& progress) {
  StagedFile staged{files, temp_beside(rewritten.target),
                    for_the_server(files, location, rewritten.source.info->ownership)};
  if (rewritten.produce) {
    rewritten.produce([&staged](std::string_view bytes) { staged.append(bytes); });
  } else {
    const auto source = rewritten.source.open();
    for (const Fragment& piece : rewritten.pieces) {
      staged.append(*source, piece.keep, progress);
      staged.append(piece.bridge);
    }
  }
  const FileFingerprint content = fingerprint_of(staged.file(), whole(staged.file()));
  staged.close();
  return {std::move(staged), content};
}

std::vector<FileChange> changes_of(FileSystem& files, const View& view, const RepairPlan& plan,
                                   const std::vector<Staged>& staged) {
  const Ownership ownership = neighbours_ownership(files, view);
  std::vector<FileChange> changes;
  for (std::size_t i = 0; i < staged.size(); ++i) {
    changes.push_back(change_of(files, Action::rewrite, plan.rewritten[i].target, ownership));
    changes.back().after = staged[i].content;
  }
  for (const PartSpan& trimmed : plan.trimmed) changes.push_back(trim_of(trimmed));
  if (plan.manifest) {
    FileChange& change =
        changes.emplace_back(change_of(files, Action::write, view.location.manifest, ownership));
    change.text = write_manifest(*plan.manifest);
    change.after = {change.text.size(), Crc64{}.add(change.text)};
  }
  if (plan.remove_manifest) {
    changes.push_back(change_of(files, Action::remove, view.location.manifest, ownership));
  }
  for (const Part& part : plan.set_aside) {
    changes.push_back(change_of(files, Action::remove, part.path, ownership));
  }
  return changes;
}

std::vector<Witness> witnesses_of(FileSystem& files, const View& view,
                                  const std::vector<FileChange>& changes) {
  std::vector<Path> paths;
  if (!view.location.only_file) paths.push_back(view.location.manifest);
  for (const Part& part : view.parts) paths.push_back(part.path);
  for (const std::string& file : view.unlisted) paths.push_back(view.location.aof_dir / file);
  std::set<std::string_view> changed;
  for (const FileChange& change : changes) changed.insert(change.path.native());
  std::vector<Witness> witnesses;
  for (const Path& path : paths) {
    const auto info = files.info(path);
    if (info && !changed.contains(path.native())) witnesses.push_back({path, info->size});
  }
  return witnesses;
}

void save_original(FileSystem& files, const FileChange& change, const Path& folder) {
  if (!change.before) return;
  const Path target = folder / change.saved_name();
  const auto original = open_existing(files, change.path);
  const bool is_trim = change.action == Action::trim;
  if (!is_trim && original->info().links == 1 && files.link(change.path, target)) {
    return original->sync();
  }

  const auto copy = files.create(target, change.ownership);
  Offset at;
  // Runs of NULs stay holes, so that a long blank tail takes no room.
  read_in_pieces(*original, {Offset{is_trim ? change.after->size : 0}, Offset{change.before->size}},
                 [&](std::string_view piece) {
                   if (piece.find_first_not_of('\0') != std::string_view::npos) {
                     copy->write_at(at, piece);
                   }
                   at += piece.size();
                 });
  copy->truncate(at);
  copy->sync();
}

/// Makes a change that needs no staged file. Making it twice does no harm.
void make(FileSystem& files, const FileChange& change) {
  if (change.action == Action::trim) {
    cut_file(files, change.path, Offset{change.after->size}, temp_beside(change.path));
  } else if (change.action == Action::write) {
    StagedFile staged{files, temp_beside(change.path), change.ownership};
    staged.append(change.text);
    staged.publish(change.path, IfExists::replace);
  } else if (change.action == Action::remove) {
    files.remove(change.path);
  }
  files.sync_folder(change.path.parent_path());
}

void save(const Claim& claim, const View& view, SavedRepair& saved, const RepairOptions& options) {
  FileSystem& files = claim.files();
  const Ownership ownership = neighbours_ownership(files, view);
  try {
    saved.folder = create_repair_folder(files, saved_root(files, claim.location(), options),
                                        ownership.for_folder(), options.clock->now());
    for (const FileChange& change : saved.changes) save_original(files, change, saved.folder);
    write_record(files, claim.location(), saved, ownership);
  } catch (const Error& error) {
    if (!saved.folder.empty()) try_quietly([&] { forget(files, saved); });
    if (!error.context().system) throw;
    ErrorContext context = error.context();
    context.advice = fmt::format(
        "nothing was changed; add --save-to DIR to save the removed bytes elsewhere{}{}",
        context.advice.empty() ? "" : ", or ", context.advice);
    throw Error(error.kind(), error.cause(), context);
  }
}

}  // namespace

Path temp_beside(const Path& path) {
  return path.parent_path() / mending_name(path.filename().string());
}

Path saved_root(FileSystem& files, const Location& location, const RepairOptions& options) {
  if (options.save_to) return files.resolve(*options.save_to);
  Path root = default_saved_root(location);
  if (const auto info = files.info(root); info && info->is_symlink) {
    throw Error(ErrorKind::refused, "is a symlink, and aofkit writes through none",
                {.file = root, .advice = "name the folder with --save-to"});
  }
  return root;
}

Path apply_repair(const Claim& claim, const View& view, const RepairPlan& plan,
                  const RepairOptions& options) {
  FileSystem& files = claim.files();
  std::vector<Staged> staged;
  staged.reserve(plan.rewritten.size());
  for (const Rewritten& rewritten : plan.rewritten) {
    staged.push_back(stage(files, view.location, rewritten, options.progress));
  }

  claim.require_unchanged(view);
  SavedRepair saved{.changes = changes_of(files, view, plan, staged)};
  saved.witnesses = witnesses_of(files, view, saved.changes);
  save(claim, view, saved, options);

  for (std::size_t i = 0; i < saved.changes.size(); ++i) {
    if (i < staged.size()) {
      staged[i].file.publish(saved.changes[i].path, IfExists::replace);
    } else {
      make(files, saved.changes[i]);
    }
  }
  mark_finished(files, saved);
  return saved.folder;
}

void settle_interrupted(const Claim& claim, const SavedRepair& saved) {
  FileSystem& files = claim.files();
  const auto is_made = [&files](const FileChange& change) {
    return is_in_state(files, change.path, change.after);
  };
  const auto is_unmade = [&files](const FileChange& change) {
    return is_in_state(files, change.path, change.before);
  };
  const auto is_new_file = [](const FileChange& change) {
    return change.action == Action::rewrite && !change.before;
  };
  // An unsynced change could still be lost, and so must not be built upon.
  for (const FileChange& change : saved.changes) files.sync_folder(change.path.parent_path());

  const bool was_overtaken = changed_witness(files, saved) ||
                             !std::ranges::all_of(saved.changes, [&](const FileChange& change) {
                               return is_made(change) || is_unmade(change);
                             });
  if (was_overtaken) return mark_finished(files, saved);
  const bool shows = std::ranges::any_of(saved.changes, [&](const FileChange& change) {
    return !is_new_file(change) && !is_unmade(change);
  });
  if (shows) {
    for (const FileChange& change : saved.changes) make(files, change);
    return mark_finished(files, saved);
  }
  for (const FileChange& change : saved.changes) {
    if (is_new_file(change)) make(files, {.action = Action::remove, .path = change.path});
  }
  forget(files, saved);
}

}  // namespace aofkit
