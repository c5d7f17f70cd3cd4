#pragma once

// What the source of a function library says of itself.

#include <string>
#include <string_view>

namespace aofkit {

/// From its first line; empty if that names none.
std::string library_name(std::string_view source);

/// Whether it needs Valkey: it is not in Lua, or uses the global `server`, which Redis lacks.
bool needs_valkey(std::string_view source);

}  // namespace aofkit
