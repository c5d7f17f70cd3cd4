#pragma once

#include <aofkit/aofdir/server/scratch_server.h>
#include <aofkit/aofdir/verify.h>

namespace aofkit {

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

/// A scratch server that has loaded its own copies of some parts, and so cannot alter the real
/// ones.
class ScratchLoad {
 public:
  /// Throws a `damaged` Error if the server refuses the parts, and a `refused` one if it has too
  /// few databases for them.
  ScratchLoad(const PrivateFolder& folder, const std::vector<Slice>& slices,
              const ScratchOptions& options, PartFormat snapshot_format, const Progress& progress);

  /// Has the server write its dataset, stops it, and returns that file, which is in the folder.
  Part take_snapshot();

 private:
  Path folder_;
  std::optional<ScratchServer> server_;
};

/// What the scratch server's program says to `--version`. Throws if it is not a server that will
/// do.
ServerVersion scratch_version(const PrivateFolder& folder, const ScratchOptions& options);

/// `options` with the settings of the redis.conf that `location` came from, which its own overrule.
ScratchOptions with_settings_of(const Location& location, ScratchOptions options);

}  // namespace aofkit
