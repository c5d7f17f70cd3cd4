#pragma once

// Telling what a path holds, from names and first bytes.

#include <aofkit/aofdir/location.h>

namespace aofkit {

inline constexpr std::string_view kDefaultAofName = "appendonly.aof";
inline constexpr std::string_view kDefaultAofDirName = "appendonlydir";
inline constexpr std::string_view kSavedFolderName = "aofkit-saved";

/// Where bytes that were cut from an AOF are kept.
inline Path default_saved_root(const Location& location) {
  return location.dir / std::string{kSavedFolderName};
}

enum class FileRole { manifest, redis_conf, data };

FileRole role_of_file(FileSystem& files, const Path& path);

/// Whether it starts like an RDB, and neither its name nor its header says that it is an AOF.
bool is_snapshot_by_content(FileSystem& files, const Path& path);
/// Whether this is how people name what they set aside, as in `appendonlydir.bak` or `old`.
bool is_named_as_a_copy(std::string_view name);

/// The `appendfilename` of each multi-part AOF whose manifest or parts lie in `folder`.
std::vector<std::string> aof_names_in(FileSystem& files, const Path& folder);

/// Every AOF of a server with this `dir` that fits `wanted`. Single files count only where there
/// is no multi-part AOF.
std::vector<Names> aofs_under(FileSystem& files, const Path& dir, const Names& wanted);

/// The AOFs under other names in the same `dir`. One that is named as a copy counts only if it is
/// newer than the snapshot there, or comes from an upgrade. A single file has no `appenddirname`.
std::vector<Names> aofs_beside(FileSystem& files, const Location& location);

/// The folders in `folder` that hold a server's data, themselves or one level down.
std::vector<Path> server_dirs_in(FileSystem& files, const Path& folder);

}  // namespace aofkit
