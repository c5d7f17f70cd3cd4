#pragma once

// redis-check-aof's arguments, exit codes and status lines, over aofkit's own checks and repairs.

#include <optional>

#include <aofkit/core/units.h>

#include "tools/cli/command_spec.h"

namespace aofkit::cli {

struct CheckAofRequest {
  Path file;
  bool fix = false;
  std::optional<UnixTime> truncate_to;
};

/// Prints to stdout, and asks on stdin. Returns whether the AOF is valid in the end.
bool check_aof(const CheckAofRequest& request);

CommandSpec check_aof_spec();

}  // namespace aofkit::cli
