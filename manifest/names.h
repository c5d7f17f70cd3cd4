#pragma once

// Builds and parses the names of parts and manifests. `name` is always the server's
// `appendfilename`.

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

/// Whether this names an entry of a directory, and no other place.
bool is_plain_file_name(std::string_view file);

}  // namespace aofkit
