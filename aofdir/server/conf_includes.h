#pragma once

#include <aofkit/aofdir/server/redis_conf.h>

namespace aofkit {

struct WholeConf {
  Directives directives;
  bool is_dir_certain = false;  ///< It does not depend on where the server is started.
};

/// As `read_redis_conf`.
WholeConf read_with_includes(FileSystem& files, const Path& path);

}  // namespace aofkit
