#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/neighbours.h>

namespace aofkit {

Ownership for_the_server(FileSystem& files, const Location& location, Ownership ownership) {
  const Ownership dir = nearest_ownership(files, location.dir);
  ownership.mode |= 0600U;
  return ownership.user == 0 && dir.user != 0 ? Ownership{dir.user, dir.group, ownership.mode}
                                              : ownership;
}

Ownership neighbours_ownership(FileSystem& files, const View& view) {
  for (auto part = view.parts.rbegin(); part != view.parts.rend(); ++part) {
    if (part->info) return for_the_server(files, view.location, part->info->ownership);
  }
  const Path& aof_dir = view.location.aof_dir;
  if (!view.unlisted.empty()) {
    return nearest_ownership(files, aof_dir / view.unlisted.back()).for_file();
  }
  return nearest_ownership(files, view.location.manifest).for_file();
}

}  // namespace aofkit
