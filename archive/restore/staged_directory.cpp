#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr const char* kStagingSuffix = ".aofkit-partial";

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
  for (const std::string& name : files.list(destination)) {
    if (name != "lost+found" && name != kStagingSuffix) {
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
  for (const std::string& name : files.list(staging_)) remove_tree(files, staging_ / name);
}

StagedDirectory::~StagedDirectory() {
  if (lock_) attempt([this] { remove_tree(files_, staging_); });
}

void StagedDirectory::publish(std::span<const std::string> contents) {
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
