#include "tools/aofctl/server_flags.h"

#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/escape.h>

namespace aofkit::cli {

std::string name_flags_for_server(const Location& location) {
  const std::string folder = location.aof_dir.filename().string();
  return name_flags({location.name == kDefaultAofName ? "" : location.name,
                     folder == kDefaultAofDirName ? "" : folder});
}

}  // namespace aofkit::cli
