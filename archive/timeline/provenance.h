#pragma once

#include <aofkit/aofdir/locate/generations.h>

namespace aofkit {

/// Where a generation's commands come from.
struct Provenance {
  std::string source;  ///< A URL, or a host and a folder.
  std::string server;  ///< Such as "redis-7.0.15".
};

/// From an archive's keys, or else from what the base says of its writer. Either may be empty.
Provenance provenance_of(const PartList& generation);

}  // namespace aofkit
