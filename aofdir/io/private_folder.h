#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// The owner and mode of a file or folder that only this user may use.
Ownership only_us(FileKind kind);

/// TMPDIR, or else `/tmp`.
Path temporary_folder();

/// If that cannot be written, as on a read-only root, this folder takes its place. It is created
/// when it is needed. The first offer counts.
void offer_temporary_folder(const Path& folder);

/// A folder that only this user can enter, removed with all that is in it.
class PrivateFolder {
 public:
  /// Replaces what an interrupted run left at `path`, which the caller's lock must cover.
  explicit PrivateFolder(Path path);
  /// A new one under TMPDIR.
  PrivateFolder();
  PrivateFolder(const PrivateFolder&) = delete;
  PrivateFolder& operator=(const PrivateFolder&) = delete;
  ~PrivateFolder();

  [[nodiscard]] const Path& path() const { return path_; }

 private:
  Path path_;
};

/// A file under TMPDIR that goes when it is closed.
std::unique_ptr<File> create_nameless_file();

}  // namespace aofkit
