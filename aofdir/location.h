#pragma once

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/aofdir/server/redis_conf.h>

namespace aofkit {

/// Where an AOF is, or would be. The paths are absolute, and need not exist.
struct Location {
  Path dir;          ///< The server's `dir`.
  Path aof_dir;      ///< `dir` / `appenddirname`.
  std::string name;  ///< `appendfilename`.
  Path manifest;
  Path rdb_file;  ///< `dir` / `dbfilename`.
  /// Set when one file was named. Then that file alone is read.
  std::optional<Path> only_file;
  /// What a scratch server needs from the redis.conf, if one was named.
  Directives server_settings;
  /// The words that name this place again on a command line, quoted for a shell.
  std::string arguments;
  std::optional<Path> redis_conf;  ///< The one that it was found from, if any.

  [[nodiscard]] Path legacy_file() const { return dir / name; }
  /// The AOF that `only_file` belongs to.
  [[nodiscard]] Location whole_aof() const {
    Location whole = *this;
    whole.only_file.reset();
    return whole;
  }
};

/// Names that settle an ambiguity. Empty ones are discovered, or take Redis's defaults.
struct Names {
  std::string appendfilename;
  std::string appenddirname;
};

/// The AOF of a server with this `dir`, with no discovery.
Location location_in(const Path& dir, const Names& names = {});

/// Finds the AOF from a server's `dir`, an AOF directory, a manifest, a single file or a
/// redis.conf. Throws if `path` does not exist, or holds several AOFs; the Error lists them.
Location locate(FileSystem& files, const Path& path, const Names& names = {});

}  // namespace aofkit
