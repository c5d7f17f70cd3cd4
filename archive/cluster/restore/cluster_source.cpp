#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/cluster/restore/cluster_source.h>

namespace aofkit {

std::optional<ClusterSource> cluster_in_folder(FileSystem& files, const Path& folder) {
  std::vector<std::string> logs = cluster_logs_in(files, folder);
  if (logs.empty()) return std::nullopt;
  const Location place = location_in(files.resolve(folder));
  return ClusterSource{
      place, std::move(logs),
      [&files, dir = place.dir](const std::string& member, const ReadMember& work) {
        if (!is_folder(files, dir / member)) {
          throw Error(ErrorKind::failed, "is missing", {.file = dir / member});
        }
        work(files, location_in(dir / member));
      }};
}

}  // namespace aofkit
