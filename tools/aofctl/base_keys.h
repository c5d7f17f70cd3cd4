#pragma once

#include <aofkit/aofdir/read/command_filter.h>

#include "tools/aofctl/console.h"

namespace aofkit::cli {

/// Prints a line for each key of a base that is in the filter's database and matches its keys, and
/// returns how many. `folder` goes before the name of the base.
std::uint64_t print_base_keys(Console& console, const Part& base, const Path& folder,
                              const Location& location, const CommandFilter& filter,
                              const std::optional<std::string>& text);

}  // namespace aofkit::cli
