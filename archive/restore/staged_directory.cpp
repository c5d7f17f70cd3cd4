#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

constexpr const char* kStagingSuffix = ".aofkit-partial";
// In the staging folder, while several entries are moved out of it: their names, a line each.
constexpr const char* kMovingList = ".moving";

bool has_changed_since(FileSystem& files, const Path& path, Instant time) {
  const auto info = files.info(path);
  if (!info || info->kind != FileKind::folder || info->is_symlink) {
    return info && info->modified > time;
  }
  return std::ranges::any_of(files.list(path), [&](const std::string& name) {
    return has_changed_since(files, path / name, time);
  });
}

/// The entries that a run which did not finish has moved into `destination`. One that a server has
/// written in since is the user's.
std::vector<std::string> half_published_in(FileSystem& files, const Path& destination) {
  const Path staging = destination / kStagingSuffix;
  const auto list = files.info(staging / kMovingList);
  if (!list) return {};
  const std::string text = read_small_file(files, staging / kMovingList, kMiB);
  std::vector<std::string> moved;
  bool is_unfinished = false;
  for (const std::string_view line : split(text, '\n')) {
    const std::string name{line};
    if (!is_plain_file_name(name)) continue;
    if (files.info(staging / name) && !files.info(destination / name)) {
      is_unfinished = true;
    } else if (!has_changed_since(files, destination / name, list->modified) &&
               files.processes_in(destination / name).empty()) {
      moved.push_back(name);
    }
  }
  return is_unfinished ? moved : std::vector<std::string>{};
}

}  // namespace

void require_vacant(FileSystem& files, const Path& destination) {
  const auto refuse = [&destination](const std::string& cause) {
    throw Error(
        ErrorKind::refused, cause,
        {.file = destination, .advice = "give a new or empty folder; nothing is ever overwritten"});
  };
  if (files.info(destination) && !is_folder(files, destination)) {
    refuse("exists, and is not a folder");
  }
  const std::vector<std::string> left_over = half_published_in(files, destination);
  for (const std::string& name : files.list(destination)) {
    if (name != "lost+found" && name != kStagingSuffix &&
        std::ranges::count(left_over, name) == 0) {
      // It may be the copy of a run that stopped before its last sync.
      sync_if_permitted(files, destination);
      sync_if_permitted(files, destination.parent_path());
      refuse("is not empty: it holds " + printable(name));
    }
  }
}

Path require_vacant_outside(FileSystem& files, const Path& destination, const Path& source) {
  Path resolved = files.resolve(destination);
  require_vacant(files, resolved);
  if (is_within(resolved, files.resolve(source))) {
    throw Error(ErrorKind::refused, "is inside the source, which is never changed",
                {.file = destination, .advice = "choose a folder elsewhere"});
  }
  return resolved;
}

bool has_staged_content(FileSystem& files, const Path& destination) {
  return is_folder(files, destination) && files.info(destination / kStagingSuffix);
}

StagedDirectory::StagedDirectory(FileSystem& files, Path destination, Ownership ownership)
    : files_(files),
      destination_(std::move(destination)),
      // One that exists may be a mount point, which no rename can replace.
      fills_existing_(is_folder(files, destination_)),
      staging_(fills_existing_ ? destination_ / kStagingSuffix
                               : destination_.parent_path() /
                                     ("." + destination_.filename().string() + kStagingSuffix)) {
  if (const auto left = files.info(staging_); left && left->is_symlink) files.remove(staging_);
  create_folders(files, staging_, ownership);
  lock_ = lock_folder(files, staging_);
  take_back();
  for (const std::string& name : files.list(staging_)) remove_tree(files, staging_ / name);
}

StagedDirectory::~StagedDirectory() {
  if (!lock_) return;
  try_quietly([this] {
    take_back();
    remove_tree(files_, staging_);
  });
}

void StagedDirectory::take_back() {
  if (!fills_existing_ || !files_.info(staging_ / kMovingList)) return;
  for (const std::string& name : half_published_in(files_, destination_)) {
    remove_tree(files_, staging_ / name);
    if (files_.info(destination_ / name)) {
      files_.rename(destination_ / name, staging_ / name, IfExists::fail);
    }
  }
  files_.sync_folder(destination_);
  files_.remove(staging_ / kMovingList);
  files_.sync_folder(staging_);
}

void StagedDirectory::publish(std::span<const std::string> contents) {
  if (fills_existing_ && contents.size() > 1) {
    const auto list =
        files_.create(staging_ / kMovingList, nearest_ownership(files_, staging_).for_file());
    list->write_at(Offset{0}, fmt::format("{}\n", fmt::join(contents, "\n")));
    list->sync();
  }
  files_.sync_folder(staging_);
  if (fills_existing_) {
    for (const std::string& content : contents) {
      files_.rename(staging_ / content, destination_ / content, IfExists::fail);
    }
    files_.sync_folder(destination_);
    files_.sync_folder(staging_);
  } else {
    files_.rename(staging_, destination_, IfExists::fail);
    lock_.reset();
    files_.sync_folder(destination_.parent_path());
  }
}

}  // namespace aofkit
