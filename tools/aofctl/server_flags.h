#pragma once

#include <aofkit/aofdir/location.h>

namespace aofkit::cli {

/// The flags, each after a space, without which a server would not find an AOF of these names.
std::string name_flags_for_server(const Location& location);

}  // namespace aofkit::cli
