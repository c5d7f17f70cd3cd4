#include <aofkit/archive/restore.h>
#include <aofkit/archive/restore/new_expiries.h>
#include <aofkit/archive/restore/point_copy.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {

CopyResult restore(FileSystem& files, const Location& source, const Path& destination,
                   const RestoreTarget& target, const CopyOptions& options) {
  const Path resolved = require_vacant_outside(files, destination, source.aof_dir);
  const bool omits = !options.without.empty() || options.without_last;
  std::vector<std::string> warnings;
  const View view =
      view_to_restore(files, source, omits || !std::holds_alternative<Newest>(target), warnings);
  RestorePoint point = find_restore_point(view, target, options);
  point.warnings.insert(point.warnings.end(), warnings.begin(), warnings.end());
  std::vector<ChosenCommand> chosen = std::move(point.chosen);
  const bool keeps_expiries = options.expiry == Expiry::keep;
  if (omits && keeps_expiries && !options.dry_run) warn_of_rejections(view, point, options);
  CopyResult result =
      keeps_expiries ? copy_point(files, view, std::move(point), resolved, options)
                     : restore_with_new_expiries(files, view, std::move(point), resolved, options);
  result.chosen = std::move(chosen);
  result.source_has_history = is_archive(view.manifest) || !view.history.empty();
  return result;
}

}  // namespace aofkit
