#pragma once

#include <aofkit/archive/recover/live_server.h>

namespace aofkit {

/// The name under which a large value is built, in the slot of the key that it is for. It is the
/// same on each run, so that the next clears away what a stopped one left.
std::string workbench_for(std::string_view key);

/// Builds, a piece at a time and under that name, a key whose payload the server would not take
/// whole. Returns the server's complaint, if it fails.
std::optional<std::string> build_large_value(LiveServer& server, const KeyCopy& key,
                                             const std::string& workbench);

}  // namespace aofkit
