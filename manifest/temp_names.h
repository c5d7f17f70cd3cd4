#pragma once

// The names that files have on the way to their own. `name` is the server's `appendfilename`.

#include <aofkit/manifest/names.h>

namespace aofkit {

/// Where `file` is written before it is renamed into place.
std::string temp_name(std::string_view file);

/// The same for a repair, which must not write over what a server left under `temp_name`.
std::string mending_name(std::string_view file);

/// Where a new base is written before its number and format are settled.
std::string temp_base_name(std::string_view name);

/// Where a server writes between the switching on of AOF and the end of its first rewrite.
std::string first_rewrite_incr_name(std::string_view name);

/// The private folder of a scratch server that compacts the directory.
std::string scratch_folder_name(std::string_view name);

/// Whether a server or aofkit writes a file of this name only on the way to another, for the AOF
/// called `name`.
bool is_temp_name(std::string_view file, std::string_view name);

/// The Windows port moves the AOF that a rewrite replaces to such a name, and keeps its heap in
/// one.
bool is_temp_name_of_windows(std::string_view file);

}  // namespace aofkit
