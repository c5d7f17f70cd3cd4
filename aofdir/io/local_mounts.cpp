#include <cerrno>

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <aofkit/aofdir/io/local_mounts.h>

namespace aofkit {

Placement local_placement(const Path& path) {
  struct statvfs volume {};
  struct statx entry {};
  return {
      .is_read_only = ::statvfs(path.c_str(), &volume) == 0 && (volume.f_flag & ST_RDONLY) != 0,
      .is_mount_point = ::statx(AT_FDCWD, path.c_str(), 0, 0, &entry) == 0 &&
                        (entry.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0,
      .may_write = ::faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0 || errno != EACCES};
}

}  // namespace aofkit
