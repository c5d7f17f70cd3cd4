#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/location.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

std::string plain_name_or(const std::string& name, std::string_view fallback) {
  if (name.empty()) return std::string{fallback};
  if (is_plain_file_name(name)) return name;
  throw Error(ErrorKind::usage,
              fmt::format("'{}' must be a plain name, not a path", printable(name)));
}

Location in_aof_dir(const Path& aof_dir, const std::string& name) {
  Location location = location_in(aof_dir.parent_path(), {name, ""});
  location.aof_dir = aof_dir;
  location.manifest = aof_dir / manifest_name(location.name);
  return location;
}

Names the_only_one(const std::vector<Names>& candidates, const Names& wanted, const Path& path) {
  if (candidates.size() <= 1) return candidates.empty() ? wanted : candidates.front();
  std::vector<std::string> choices;
  choices.reserve(candidates.size());
  for (const Names& candidate : candidates) choices.push_back(name_flags(candidate).substr(1));
  throw Error(ErrorKind::usage,
              fmt::format("holds more than one AOF: {}", fmt::join(choices, "; ")),
              {.file = path, .advice = "add the options of the one that you mean"});
}

Location from_folder(FileSystem& files, const Path& folder, const Names& wanted) {
  const bool named_as_aof_dir =
      folder.filename() == plain_name_or(wanted.appenddirname, kDefaultAofDirName);
  const std::vector<Names> below = aofs_under(files, folder, wanted);
  // A copy in a subfolder must not stand in for the parts that are right here.
  const bool has_aof_dir_below =
      std::ranges::count(below, plain_name_or(wanted.appenddirname, kDefaultAofDirName),
                         &Names::appenddirname) > 0 &&
      !named_as_aof_dir;
  std::vector<Names> here;
  for (const std::string& name : aof_names_in(files, folder)) {
    if (wanted.appendfilename.empty() || wanted.appendfilename == name) here.push_back({name, ""});
  }
  if (has_aof_dir_below ||
      (here.empty() && (!named_as_aof_dir || files.info(folder / folder.filename())))) {
    return location_in(folder, the_only_one(below, wanted, folder));
  }
  return in_aof_dir(folder, the_only_one(here, wanted, folder).appendfilename);
}

Location from_conf(FileSystem& files, const Path& conf, Names names) {
  const Directives directives = read_redis_conf(files, conf);
  if (names.appendfilename.empty()) {
    names.appendfilename = setting(directives, "appendfilename").value_or("");
  }
  if (names.appenddirname.empty()) {
    names.appenddirname = setting(directives, "appenddirname").value_or("");
  }
  const Path dir = files.resolve(setting(directives, "dir").value_or(conf.parent_path().string()));
  if (!is_folder(files, dir)) {
    throw Error(
        ErrorKind::failed, fmt::format("its 'dir', {}, is not a folder here", dir),
        {.file = conf, .advice = "give the folder where the server's files are on this machine"});
  }
  Location location = location_in(dir, names);
  location.redis_conf = conf;
  location.rdb_file =
      dir / plain_name_or(setting(directives, "dbfilename").value_or(""), "dump.rdb");
  if (!setting(directives, "databases")) location.server_settings.push_back({"databases", {"16"}});
  for (Directive& directive : with_modules_found_from(files, dir, shaping_settings(directives))) {
    location.server_settings.push_back(std::move(directive));
  }
  return location;
}

Location from_manifest(FileSystem& files, const Path& manifest) {
  const std::vector<std::string> names = aof_names_in(files, manifest.parent_path());
  Location location =
      in_aof_dir(manifest.parent_path(), parse_manifest_name(manifest.filename().string())
                                             .value_or(names.size() == 1 ? names.front() : ""));
  location.manifest = manifest;
  return location;
}

Location from_data_file(FileSystem& files, const Path& file, const Names& names) {
  const Path folder = file.parent_path();
  const std::string name = file.filename().string();
  Location location;
  if (const auto part = parse_part_name(name)) {
    location = in_aof_dir(folder, part->name);
  } else if (files.info(folder / manifest_name(name))) {
    location = in_aof_dir(folder, name);
  } else if (name.ends_with(".rdb") || is_snapshot_by_content(files, file)) {
    location = location_in(folder, names);
    location.rdb_file = file;
  } else {
    location = location_in(folder, {name, names.appenddirname});
  }
  location.only_file = file;
  return location;
}

Location from_file(FileSystem& files, const Path& file, const Names& names) {
  const FileRole role = role_of_file(files, file);
  if (role == FileRole::manifest) return from_manifest(files, file);
  return role == FileRole::redis_conf ? from_conf(files, file, names)
                                      : from_data_file(files, file, names);
}

}  // namespace

Location location_in(const Path& dir, const Names& names) {
  Location location{.dir = dir,
                    .aof_dir = dir / plain_name_or(names.appenddirname, kDefaultAofDirName),
                    .name = plain_name_or(names.appendfilename, kDefaultAofName),
                    .rdb_file = dir / "dump.rdb",
                    .arguments = shell_word(dir.string()) + name_flags(names)};
  location.manifest = location.aof_dir / manifest_name(location.name);
  return location;
}

Location locate(FileSystem& files, const Path& path, const Names& names) {
  // The last step stays unresolved where it matters: a symlinked file must be seen as one, and the
  // parent of a symlinked AOF directory is still the server's `dir`.
  Path whole = files.resolve(path);
  const Path last = Path{path}.remove_trailing_separator();
  const auto info = files.info(last.empty() ? path : last);
  if (!info) {
    throw Error(
        ErrorKind::failed, "there is no such file or folder",
        {.file = path,
         .advice =
             "give the server's dir, its AOF directory, a manifest, an AOF file or a redis.conf"});
  }
  if (info->is_symlink) {
    whole = files.resolve(last.has_parent_path() ? last.parent_path() : ".") / last.filename();
  }
  Location location = info->kind == FileKind::folder ? from_folder(files, whole, names)
                                                     : from_file(files, whole, names);
  location.arguments =
      shell_word(path.string().starts_with('-') ? "./" + path.string() : path.string()) +
      name_flags(names);
  return location;
}

}  // namespace aofkit
