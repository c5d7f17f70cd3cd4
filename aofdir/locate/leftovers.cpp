#include <algorithm>

#include <aofkit/aofdir/locate/leftovers.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {
namespace {

constexpr auto kDeadAfter = std::chrono::minutes{10};

bool dump_has_data(FileSystem& files, const Location& location) {
  if (!is_regular_file(files, location.rdb_file)) return false;

  bool is_empty = false;
  attempt([&] { is_empty = holds_no_data(pin_dump(files, location)); });
  return !is_empty;
}

}  // namespace

std::vector<TempFile> unused_temp_files(FileSystem& files, const View& view) {
  const Location& location = view.location;
  std::vector<TempFile> found;
  for (const Path& folder : {location.dir, location.aof_dir}) {
    std::vector<std::string> names;
    // An AOF directory can be mounted on its own, under a parent that is closed to us.
    attempt([&] { names = files.list(folder); });
    for (const std::string& name : names) {
      const Path path = folder / name;
      if (!is_temp_name(name, location.name) || view.manifest.lists(name) ||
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

std::vector<IgnoredFile> ignored_files(FileSystem& files, const View& view) {
  const Location& location = view.location;
  std::vector<IgnoredFile> found;
  if (view.layout == Layout::multi_part && !view.parts.empty() &&
      is_regular_file(files, location.legacy_file())) {
    found.push_back(
        {location.legacy_file(),
         fmt::format(
             "a server will silently ignore this single-file AOF, because {} already lists parts",
             location.manifest.filename()),
         fmt::format("if the single file is the one to load, move {} out of the server's dir and "
                     "run: aofctl upgrade {}",
                     shell_word(location.aof_dir.string()), location.arguments)});
  }
  if (const Path stray = location.dir / manifest_name(location.name);
      !location.only_file && is_regular_file(files, stray)) {
    found.push_back({stray,
                     "a server will silently ignore this manifest and its parts, which are not in "
                     "the AOF directory",
                     fmt::format("if they are the ones to load, move them into an empty {}",
                                 shell_word(location.aof_dir.string()))});
  }
  const bool lists_all = !view.parts.empty() || (view.unlisted.empty() && !view.manifest_error);
  if (!location.only_file && lists_all && dump_has_data(files, location) &&
      std::ranges::all_of(view.parts, holds_no_data)) {
    const std::string upgrade = fmt::format("aofctl upgrade {} --from-rdb", location.arguments);
    const Path& empty_aof =
        view.layout == Layout::legacy ? view.parts.front().path : location.aof_dir;
    found.push_back({location.rdb_file,
                     "with 'appendonly yes' a server will silently ignore this snapshot, start "
                     "empty, and overwrite it at its next save",
                     view.layout == Layout::rdb_only
                         ? upgrade
                         : fmt::format("to load it, move {} out of the server's dir and run: {}",
                                       shell_word(empty_aof.string()), upgrade)});
  }
  return found;
}

}  // namespace aofkit
