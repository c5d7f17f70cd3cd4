#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/write/resync.h>

namespace aofkit {

void resync_folders(FileSystem& files, const Location& location) {
  for (const Path& folder : {location.aof_dir, location.dir}) {
    if (is_folder(files, folder)) sync_if_permitted(files, folder);
  }
}

}  // namespace aofkit
