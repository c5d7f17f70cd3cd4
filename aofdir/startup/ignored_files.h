#pragma once

#include <aofkit/aofdir/startup/startup.h>

namespace aofkit {

/// The data in a server's `dir` that is not among `startup.loads`. Its own routine snapshot is
/// none.
std::vector<Surprise> ignored_files(FileSystem& files, const View& view, const Startup& startup);

/// Those of them that are AOFs under other names.
std::vector<Surprise> other_aofs(FileSystem& files, const View& view,
                                 const KnownSettings& settings);

/// If a server with these settings would look for its AOF under other names than those `needed`.
std::optional<Surprise> lacking_names(const Location& location, const Names& needed,
                                      const KnownSettings& settings);

}  // namespace aofkit
