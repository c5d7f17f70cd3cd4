#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

std::string status_to_json(const DaemonStatus& status);

/// Nothing while there is no AOF.
std::optional<std::string> manifest_to_json(const DaemonStatus& status);

}  // namespace aofkit::cli
