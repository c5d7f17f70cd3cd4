#pragma once

#include <aofkit/repair/check.h>

#include "tools/aofctl/console.h"

namespace aofkit::cli {

std::vector<std::string> warnings_among(const std::vector<Finding>& findings);
Json findings_to_json(const std::vector<Finding>& findings);

/// Prints the first hundred.
void print_findings(Console& console, const std::vector<Finding>& findings);

}  // namespace aofkit::cli
