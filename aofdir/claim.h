#pragma once

#include <aofkit/aofdir/server/usage.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// Whether a server is using the AOF that `view` shows.
Usage usage_of(FileSystem& files, const View& view);

struct ClaimOptions {
  /// Go ahead where the kernel cannot tell whether a server is running. It never overrules a yes.
  bool assume_stopped = false;
};

/// The right to change an AOF: no other aofkit is changing it, and no server is using it. Every
/// write path starts here. The file system must outlive it.
class Claim {
 public:
  /// Throws a `refused` Error otherwise.
  Claim(FileSystem& files, const Location& location, ClaimOptions options = {});

  [[nodiscard]] FileSystem& files() const { return *files_; }
  [[nodiscard]] const Location& location() const { return location_; }
  [[nodiscard]] View view() const { return View::pin(*files_, location_); }

  /// Asks again. Servers take no lock, so one may have started during long work or a prompt.
  void require_still_stopped() const;
  /// Also throws if a server came and went since `before` was pinned.
  void require_unchanged(const View& before) const;

  /// Creates the AOF directory if there is none, and extends the lock to it.
  void create_aof_dir(Ownership ownership);

  /// Replaces the manifest durably. If this throws, `in_doubt` says whether the new one may be on
  /// disk all the same.
  void write_manifest(const Manifest& manifest, Ownership ownership,
                      bool* in_doubt = nullptr) const;

 private:
  FileSystem* files_;
  Location location_;
  ClaimOptions options_;
  std::unique_ptr<FolderLock> dir_lock_;
  std::unique_ptr<FolderLock> aof_dir_lock_;
};

}  // namespace aofkit
