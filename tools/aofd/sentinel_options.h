#pragma once

#include <aofkit/archive/replica/sentinel_watch.h>

#include "tools/cli/arguments.h"

namespace aofkit::cli {

OptionSpecs sentinel_options();

/// Nothing unless `--replicaof` is a Sentinel's URL.
std::optional<SentinelOptions> sentinels_from(const Arguments& arguments);

}  // namespace aofkit::cli
