#pragma once

#include <aofkit/core/json.h>
#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// `file`, `seq`, `type`, `extra` and, if there are any, `comments`.
Json entry_to_json(const Entry& entry, PartType type);

Json manifest_to_object(const Manifest& manifest);
/// As the text gives it, whether or not a server would take it.
Manifest manifest_in_json(std::string_view json);

/// A string for each line.
Json comments_to_json(const std::vector<std::string>& comments);

/// A server would replay such a part twice, or delete it as history.
std::optional<std::string> file_listed_twice(const Manifest& manifest);

}  // namespace aofkit
