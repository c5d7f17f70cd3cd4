#pragma once

#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/aofdir/server/scratch_options.h>

namespace aofkit {

/// The program that serves as a scratch server, and what it is.
struct ScratchProgram {
  Path path;
  /// For a development build, the oldest release that writes the same RDB.
  ServerVersion version;
  RdbVersion rdb;  ///< What it writes.
  bool is_released = true;

  /// "redis-7.0", or "a build like redis-8.8".
  [[nodiscard]] std::string name() const;
  [[nodiscard]] bool can_read(RdbVersion other) const { return reads(rdb, other); }
};

/// Throws if there is no such program.
Path find_scratch_program(const ScratchOptions& options);

/// Asks the program for its version. One that names no known release is started in a new folder at
/// `spare`, to see what it writes. Throws unless it is Redis 7 or later, or Valkey.
ScratchProgram identify_scratch_program(const ScratchOptions& options, const Path& spare,
                                        const Progress& progress = {});

/// From the fields of `INFO server`. Nothing for a development build.
std::optional<ServerVersion> released_version_in(const ServerInfo& info);

}  // namespace aofkit
