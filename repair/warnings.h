#pragma once

// The findings that are no damage.

#include <aofkit/aofdir/startup/surprise.h>
#include <aofkit/repair/check.h>

namespace aofkit {

Finding finding_of(const Surprise& surprise);
std::vector<Finding> stale_temp_findings(FileSystem& files, const View& view);

}  // namespace aofkit
