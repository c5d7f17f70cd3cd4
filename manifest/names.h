#pragma once

// Builds and parses every file name. `name` is always the server's `appendfilename`.

#include <optional>
#include <string>
#include <string_view>

#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// `<name>.<seq>.<base|incr>.<rdb|aof>`
struct PartName {
  std::string name;
  Seq seq;
  PartType type = PartType::incr;  ///< Never `history`: a part keeps its name when it is retired.
  PartFormat format = PartFormat::aof;

  bool operator==(const PartName&) const = default;
};

std::string to_string(const PartName& part);

/// Nothing unless `to_string` of the result gives `file` back.
std::optional<PartName> parse_part_name(std::string_view file);

std::string manifest_name(std::string_view name);

/// The `name` in `<name>.manifest`.
std::optional<std::string> parse_manifest_name(std::string_view file);

/// Where `file` is written before it is renamed into place.
std::string temp_name(std::string_view file);

/// The same for a repair, which must not write over what a server left under `temp_name`.
std::string mending_name(std::string_view file);

/// Where a new base is written before its number and format are settled.
std::string temp_base_name(std::string_view name);

/// The private folder of a scratch server that compacts the directory.
std::string scratch_folder_name(std::string_view name);

/// Whether a server or aofkit writes a file of this name only on the way to another, for the AOF
/// called `name`.
bool is_temp_name(std::string_view file, std::string_view name);

/// Whether this names an entry of a directory, and no other place.
bool is_plain_file_name(std::string_view file);

}  // namespace aofkit
