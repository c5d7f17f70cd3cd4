#pragma once

// The newest state of a directory that is no archive, or of one file, as a generation of its own.

#include <aofkit/archive/store/ship/local_generation.h>

namespace aofkit {

/// The data is verified first. The copy serves the second of `now` and, where the server's stamps
/// are in order, the earlier ones since its base. `previous` is the newest that the store has.
/// What is left out is added to `warnings`.
LocalGeneration directory_copy_of(const View& view, const std::string& source, Instant now,
                                  const std::optional<Marker>& previous, const Progress& progress,
                                  std::vector<std::string>& warnings);

}  // namespace aofkit
