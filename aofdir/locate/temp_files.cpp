
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {
namespace {

constexpr auto kDeadAfter = std::chrono::minutes{10};

}  // namespace

std::vector<TempFile> unused_temp_files(FileSystem& files, const View& view) {
  const Location& location = view.location;
  std::vector<TempFile> found;
  for (const Path& folder : {location.dir, location.aof_dir}) {
    std::vector<std::string> names;
    // An AOF directory can be mounted on its own, under a parent that is closed to us.
    try_quietly([&] { names = files.list(folder); });
    for (const std::string& name : names) {
      const Path path = folder / name;
      // With no AOF in its place, the one that was moved aside may be the newest data.
      const bool is_of_windows = is_temp_name_of_windows(name) && !view.parts.empty();
      if (!(is_of_windows || is_temp_name(name, location.name)) || view.manifest.lists(name) ||
          path == location.only_file) {
        continue;
      }
      const auto info = files.info(path);
      if (info && info->kind == FileKind::regular && !info->is_symlink &&
          files.is_open(path, Access::any) != Answer::yes) {
        found.push_back({path, *info});
      }
    }
  }
  return found;
}

std::vector<TempFile> dead_temp_files(FileSystem& files, const View& view, Instant now) {
  std::vector<TempFile> found = unused_temp_files(files, view);
  std::erase_if(found,
                [now](const TempFile& file) { return now - file.info.modified < kDeadAfter; });
  return found;
}

bool is_being_rewritten(FileSystem& files, const Path& dir) {
  return std::ranges::any_of(files.list(dir), [&](const std::string& name) {
    return is_temp_name(name, "") && files.is_open(dir / name, Access::write) == Answer::yes;
  });
}

}  // namespace aofkit
