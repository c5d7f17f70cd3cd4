#include "tools/aofctl/server_flags.h"

#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/core/escape.h>

namespace aofkit::cli {

std::string name_flags_for_server(const Location& location) {
  const std::string folder = location.aof_dir.filename().string();
  std::string flags;
  if (folder != kDefaultAofDirName) flags += " --appenddirname " + shell_word(folder);
  if (location.name != kDefaultAofName) flags += " --appendfilename " + shell_word(location.name);
  return flags;
}

}  // namespace aofkit::cli
