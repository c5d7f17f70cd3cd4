#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

bool dump_has_data(FileSystem& files, const Location& location) {
  if (!is_regular_file(files, location.rdb_file)) return false;

  bool is_empty = false;
  attempt([&] { is_empty = holds_no_data(pin_dump(files, location)); });
  return !is_empty;
}

}  // namespace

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
                     "run: {}",
                     shell_word(location.aof_dir.string()), Remedy{Cure::upgrade, location})});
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
    const std::string upgrade = Remedy{Cure::upgrade_from_rdb, location}.text();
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
