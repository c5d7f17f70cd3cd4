#include <algorithm>

#include <aofkit/aofdir/locate/lone_file.h>

namespace aofkit {

bool names_a_part(const Location& location) {
  return location.only_file && location.only_file->parent_path() == location.aof_dir;
}

std::optional<std::vector<Part>> parts_after_named(FileSystem& files, const Location& location) {
  if (!location.only_file) return std::nullopt;
  std::vector<Part> parts = View::pin(files, location.whole_aof()).parts;
  const auto named = std::ranges::find(parts, *location.only_file, &Part::path);
  if (named == parts.end()) return std::nullopt;
  parts.erase(parts.begin(), named + 1);
  return parts;
}

Location widened(FileSystem& files, const Location& location) {
  return parts_after_named(files, location) ? location.whole_aof() : location;
}

Part pin_dump(FileSystem& files, Location location) {
  location.only_file = location.rdb_file;
  return View::pin(files, location).parts.front();
}

}  // namespace aofkit
