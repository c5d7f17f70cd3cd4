#pragma once

#include <aofkit/aofdir/claim.h>

namespace aofkit {

/// Throws a `refused` Error unless `destination` is absent, or a folder with nothing of a user's in
/// it.
void require_vacant(FileSystem& files, const Path& destination);

/// The same, and unless it lies outside `source`. Returns it resolved.
Path require_vacant_outside(FileSystem& files, const Path& destination, const Path& source);

/// Whether a `StagedDirectory` is filling this existing folder, or did not finish doing so.
bool has_staged_content(FileSystem& files, const Path& destination);

/// A server's `dir` that is filled under a hidden name, so that half of one never looks usable.
/// Destroyed before it is published, it removes itself.
class StagedDirectory {
 public:
  StagedDirectory(FileSystem& files, Path destination, Ownership ownership);
  StagedDirectory(const StagedDirectory&) = delete;
  StagedDirectory& operator=(const StagedDirectory&) = delete;
  ~StagedDirectory();

  [[nodiscard]] const Path& path() const { return staging_; }

  /// `content` is the one entry of the folder, and must be durable in itself.
  void publish(const std::string& content) { publish(std::span{&content, 1}); }
  /// In a destination that was there before, several entries appear one after the other. An Error
  /// takes them back, and after a crash the next run does.
  void publish(std::span<const std::string> contents);

 private:
  void take_back();

  FileSystem& files_;
  Path destination_;
  bool fills_existing_;
  Path staging_;
  std::unique_ptr<FolderLock> lock_;
};

}  // namespace aofkit
