#include <algorithm>
#include <set>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/names.h>

namespace aofkit {

std::string_view to_string(Layout layout) {
  switch (layout) {
    case Layout::multi_part: return "multi-part";
    case Layout::legacy: return "legacy";
    case Layout::upgrade_interrupted: return "upgrade-interrupted";
    case Layout::rdb_only: return "rdb-only";
    case Layout::empty: break;
  }
  return "empty";
}

bool Part::is_snapshot() const {
  if (is_legacy || type == PartType::incr) return false;
  const auto name = parse_part_name(entry.file);
  return type == PartType::base || !name || name->type == PartType::base;
}

std::shared_ptr<const File> Part::open() const {
  if (pinned) return pinned;
  std::shared_ptr<const File> file = open_existing(*files, path);
  if (!info || file->info().id != info->id) {
    throw Error(ErrorKind::failed, "was replaced while it was being read",
                {.file = path, .advice = "run the command again"});
  }
  return file;
}

View View::pin(FileSystem& files, const Location& location) {
  return pin_view(files, location, {});
}

View View::pin_as(FileSystem& files, const Location& location, const Manifest& manifest) {
  return pin_view_as(files, location, manifest);
}

const Part* View::base() const {
  return !parts.empty() && parts.front().type == PartType::base ? &parts.front() : nullptr;
}

ByteCount total_size(const std::vector<Part>& parts) {
  ByteCount total = 0;
  for (const Part& part : parts) total += part.size();
  return total;
}

void View::require_complete() const {
  const std::string check = Remedy{Cure::check, location}.text();
  if (manifest_error) throw Error{*manifest_error};
  if (!departures.empty()) {
    throw Error(ErrorKind::mendable, departures.front().what,
                {.file = location.manifest,
                 .line = departures.front().line,
                 .advice = Remedy{Cure::repair, location}.text()});
  }
  require_known_archive_version(manifest);
  if (parts.empty() && !unlisted.empty()) {
    throw Error(ErrorKind::damaged, "there are parts, but no manifest lists them",
                {.file = location.manifest, .advice = check});
  }
  if (!other_aofs.empty()) {
    throw Error(
        ErrorKind::failed,
        fmt::format("holds no AOF under the names that were given, but one under others: {}",
                    path_of_other_aof(location, other_aofs.front())),
        {.file = location.dir,
         .advice = advice_to_name(location, other_aofs.front(), names_of(location))});
  }
  if (parts.empty()) {
    const bool has_rdb = layout == Layout::rdb_only;
    throw Error(
        ErrorKind::failed,
        has_rdb ? fmt::format("holds no AOF, only {}", location.rdb_file.filename())
                : "holds no AOF",
        {.file = location.dir,
         .advice = has_rdb ? Remedy{Cure::upgrade_from_rdb, location}.text()
                           : (!location.redis_conf
                                  ? "give the server's dir or its redis.conf"
                                  : "give the server's dir itself, if it is another: a missing or "
                                    "relative 'dir' starts at the redis.conf's own folder")});
  }
  std::set<std::string_view> seen;
  for (const Part& part : parts) {
    if (!part.info) {
      throw Error(ErrorKind::damaged, "is listed in the manifest, but missing",
                  {.file = part.path, .advice = check});
    }
    if (!seen.insert(part.entry.file).second) {
      throw Error(ErrorKind::damaged, "is listed twice in the manifest",
                  {.file = part.path, .advice = check});
    }
  }
}

}  // namespace aofkit
