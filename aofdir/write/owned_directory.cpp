#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

/// What an interrupted start of an incr leaves behind.
bool is_empty_incr(FileSystem& files, const Path& path) {
  const auto name = parse_part_name(path.filename().string());
  const auto info = files.info(path);
  return name && name->type == PartType::incr && info && info->kind == FileKind::regular &&
         info->size == 0;
}

bool holds_nothing(FileSystem& files, const View& view) {
  if (!view.parts.empty() || view.manifest_error || !view.departures.empty() ||
      view.layout == Layout::rdb_only) {
    return false;
  }
  return is_archive(view.manifest) ||
         std::ranges::all_of(view.unlisted, [&](const std::string& file) {
           return is_empty_incr(files, view.location.aof_dir / file);
         });
}

/// Building on a manifest that may be outdated would orphan these commands for good.
void require_no_unlisted_sequel(FileSystem& files, const View& view) {
  const Location& location = view.location;
  const Path sequel = location.aof_dir /
                      to_string(PartName{location.name, next_seq(view.manifest, PartType::incr)});
  if (!is_archive(view.manifest) && files.info(sequel) && !is_empty_incr(files, sequel)) {
    throw Error(ErrorKind::refused, "is newer than every incr that the manifest lists",
                {.file = sequel, .advice = Remedy{Cure::check, location}.text()});
  }
}

}  // namespace

OwnedDirectory::OwnedDirectory(FileSystem& files, const Location& location, ClaimOptions options,
                               IfEmpty if_empty)
    : claim_(files, location.whole_aof(), options) {
  const View view = claim_.view();
  if (view.layout == Layout::legacy || view.layout == Layout::upgrade_interrupted) {
    throw Error(ErrorKind::refused, "is a single-file AOF, and this needs a multi-part one",
                {.file = location.legacy_file(), .advice = Remedy{Cure::upgrade, location}.text()});
  }
  if (if_empty == IfEmpty::create && holds_nothing(files, view)) {
    claim_.create_aof_dir(nearest_ownership(files, location.dir));
  } else if (if_empty == IfEmpty::create && is_archive(view.manifest)) {
    // Its writer makes up for a missing file with a new generation.
    View present = view;
    for (Part& part : present.parts) part.info = part.info.value_or(FileInfo{});
    present.require_complete();
  } else {
    view.require_complete();
    require_no_unlisted_sequel(files, view);
  }
  // What its last writer left unsynced could still be lost, and so must not be built upon.
  files.sync_folder(location.aof_dir);
  folder_ = files.info(location.aof_dir).value_or(FileInfo{}).id;
  manifest_ = view.manifest;
  ownership_ = neighbours_ownership(files, view);
}

/// A volume that is mounted over it has files of the same names, which the claim does not cover.
void OwnedDirectory::require_same_folder() const {
  if (files().info(location().aof_dir).value_or(FileInfo{}).id == folder_) return;
  throw Error(ErrorKind::failed, "was removed or replaced while it was being written",
              {.file = location().aof_dir});
}

View OwnedDirectory::view() const {
  View view = claim_.view();
  require_same_folder();
  // The folder may also have been away for just that moment.
  if (view.manifest.incrs.size() != manifest_.incrs.size()) {
    throw Error(ErrorKind::failed, "was removed or replaced while it was being written",
                {.file = location().manifest});
  }
  return view;
}

void OwnedDirectory::commit(Manifest next) {
  if (in_doubt_) {
    throw Error(ErrorKind::failed, "an earlier write of the manifest has an unknown outcome",
                {.file = location().manifest, .advice = "run the command again"});
  }
  require_same_folder();
  claim_.write_manifest(next, ownership_, &in_doubt_);
  manifest_ = std::move(next);
}

Entry OwnedDirectory::next_entry(PartType type, PartFormat format) const {
  require_same_folder();
  for (Seq seq = next_seq(manifest_, type);; seq += 1) {
    std::string file = to_string(PartName{location().name, seq, type, format});
    const bool is_free = !files().info(path_of(file)) || is_empty_incr(files(), path_of(file));
    if (is_free && !manifest_.lists(file)) return {std::move(file), seq};
  }
}

std::unique_ptr<File> OwnedDirectory::create_incr(const Entry& entry,
                                                  std::string_view first_bytes) {
  const Path path = path_of(entry.file);
  if (!in_doubt_ && is_empty_incr(files(), path)) files().remove(path);
  auto file = files().create(path, ownership_);
  try {
    file->write_at(Offset{0}, first_bytes);
    file->sync();
    files().sync_folder(location().aof_dir);
  } catch (...) {
    discard(entry.file);
    throw;
  }
  return file;
}

void OwnedDirectory::discard(const std::string& file) const noexcept {
  if (!in_doubt_) {
    try_quietly([&] {
      require_same_folder();
      files().remove(path_of(file));
    });
  }
}

}  // namespace aofkit
