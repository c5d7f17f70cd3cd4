#pragma once

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/aofdir/location.h>

namespace aofkit {

inline constexpr std::string_view kScratchSocketName = "scratch.sock";
inline constexpr const char* kScratchSnapshotName = "scratch.rdb";

/// Throws a usage Error for a setting that would give a scratch server a port, a primary or
/// another folder.
void require_private(const Directives& settings);

/// Writes `settings`, and then those that keep the server private, into the `dir` of `location`.
/// Returns the arguments for a server that starts in that folder. In cluster mode `bus_port` comes
/// to hold the port that is kept free for it.
std::vector<std::string> write_scratch_conf(const Location& location, const Directives& settings,
                                            Descriptor& bus_port);

}  // namespace aofkit
