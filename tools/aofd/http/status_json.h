#pragma once

#include "tools/aofd/activity.h"
#include "tools/aofd/status.h"

namespace aofkit::cli {

std::string status_to_json(const NamedStatus& server);
/// Of several servers, with `warnings` about the whole.
std::string status_to_json(const std::vector<NamedStatus>& servers,
                           std::vector<std::string> warnings);

/// Nothing while there is no AOF.
std::optional<std::string> manifest_to_json(const DaemonStatus& status);

std::string activity_to_json(const Activity& activity);

}  // namespace aofkit::cli
