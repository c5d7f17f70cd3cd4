#pragma once

// Where aofd's options come from, besides its command line.

#include "tools/cli/arguments.h"

namespace aofkit::cli {

/// Those of the `AOFD_` variables. One that is not known is a usage Error.
Arguments options_in_environment(const CommandSpec& spec);

/// By name. The only server of an aofd has an empty one.
using ServerArguments = std::map<std::string, Arguments>;

/// Each `[NAME]` starts a server's lines, and those before the first hold for all.
ServerArguments options_in_config(const CommandSpec& spec, std::string_view bytes,
                                  const Path& file);

}  // namespace aofkit::cli
