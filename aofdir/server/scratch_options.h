#pragma once

#include <aofkit/aofdir/server/redis_conf.h>

namespace aofkit {

/// How to run a scratch server: a private `redis-server` that does the work needing data types.
struct ScratchOptions {
  Path program;  ///< Empty for `redis-server`, then `valkey-server`, on PATH.
  /// Added to its configuration, such as `databases` and `cluster-enabled`. Those that would give
  /// it a port, a primary or another folder are refused.
  Directives settings;
};

}  // namespace aofkit
