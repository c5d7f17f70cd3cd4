#pragma once

#include "tools/cli/command_spec.h"

namespace aofkit::cli {

CommandSpec daemon_spec();

/// Those that a reload puts into effect.
OptionSpecs rewrite_options();

}  // namespace aofkit::cli
