#pragma once

#include <aofkit/core/json.h>
#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// `file`, `seq`, `type`, `extra` and, if there are any, `comments`.
Json entry_to_json(const Entry& entry, PartType type);

}  // namespace aofkit
