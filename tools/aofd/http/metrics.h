#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

/// In Prometheus's text format.
std::string status_to_metrics(const std::vector<NamedStatus>& servers);

}  // namespace aofkit::cli
