#pragma once

#include "tools/cli/command_spec.h"

namespace aofkit::cli {

CommandSpec daemon_spec();

}  // namespace aofkit::cli
