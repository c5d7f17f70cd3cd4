#pragma once

#include <aofkit/archive/store/ship/cargo.h>

namespace aofkit {

/// The newest state of a directory that is no archive, or of one file, as a generation of its own.
/// It is verified first. It serves the second of `now` and, where the server's stamps are in order,
/// the earlier ones since its base. What is left out is added to `warnings`.
Cargo cargo_of_directory(const View& view, const std::string& source, Instant now,
                         const Progress& progress, std::vector<std::string>& warnings);

}  // namespace aofkit
