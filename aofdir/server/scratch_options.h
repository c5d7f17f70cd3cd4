#pragma once

#include <aofkit/aofdir/server/redis_conf.h>

namespace aofkit {

/// How to run a scratch server: a private `redis-server` that does the work needing data types.
struct ScratchOptions {
  Path program;  ///< Empty for `redis-server`, then `valkey-server`, on PATH.
  /// Added to its configuration, such as `databases` and `cluster-enabled`. Those that would give
  /// it a port, a primary or another folder are refused.
  Directives settings;
  /// The most that this process and its scratch servers hold together. By default it is what the
  /// machine and the control group can spare. Work that cannot fit is a `refused` Error.
  std::optional<ByteCount> memory;
  /// One server loads all of the data at once, where otherwise several each load a slice of the
  /// keys.
  bool whole_replay = false;
};

}  // namespace aofkit
