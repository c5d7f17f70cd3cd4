#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/aofdir/startup/obstacles.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {

std::vector<std::string> Startup::names_loaded() const {
  std::vector<std::string> names;
  names.reserve(loads.size());
  for (const Part& part : loads) names.push_back(part.entry.file);
  return names;
}

std::string Startup::describe() const {
  if (loads.empty()) return "a server would load nothing, and start empty";
  const std::size_t more = loads.size() - 1;
  const std::string rest = more == 1 ? printable(loads.back().entry.file) : counted(more, "incr");
  return fmt::format("a server would load {}{}{}", printable(loads.front().entry.file),
                     more > 0 ? " and " + rest : "",
                     settings.appendonly
                         ? ""
                         : fmt::format(", with 'appendonly {}'", loads_dump() ? "no" : "yes"));
}

Startup predict_startup(FileSystem& files, const View& view,
                        const std::optional<ServerVersion>& target) {
  const Location& location = view.location;
  Startup startup{.settings = known_settings(files, location), .loads = view.parts};
  if (location.only_file || is_archive(view.manifest)) return startup;
  if (is_regular_file(files, location.rdb_file)) startup.dump = pin_dump(files, location);
  if (target && !has(*target, Feature::multi_part)) startup.old_target = target;
  if (startup.old_target && view.layout == Layout::multi_part) {
    Location single = location;
    single.only_file = location.legacy_file();
    startup.loads = is_regular_file(files, *single.only_file) ? View::pin(files, single).parts
                                                              : std::vector<Part>{};
  }
  if (!startup.settings.appendonly.value_or(view.layout != Layout::rdb_only)) {
    startup.loads.clear();
    if (startup.dump) startup.loads.push_back(*startup.dump);
  }
  startup.surprises = ignored_files(files, view, startup);
  for (Surprise& obstacle : obstacles_around(files, view, startup)) {
    startup.surprises.push_back(std::move(obstacle));
  }
  return startup;
}

View view_of_data(FileSystem& files, const Location& location, std::vector<std::string>& warnings) {
  View view = View::pin(files, location);
  if (location.only_file) return view;
  const KnownSettings settings = known_settings(files, location);
  const bool has_dump = is_regular_file(files, location.rdb_file);
  const bool loads_dump = has_dump && !settings.appendonly.value_or(true);
  const bool has_aof = view.layout != Layout::rdb_only;
  if (has_aof && !loads_dump) return view;
  // A redis.conf that does not say is often overruled by the command line.
  if (has_aof && !settings.says_appendonly) {
    warnings.push_back(
        fmt::format("this is the AOF's data; without 'appendonly yes' a server loads {} instead",
                    location.rdb_file));
    return view;
  }
  if (has_aof) {
    warnings.push_back(
        fmt::format("this is the data of {}; the AOF beside it is left out, as by a server with "
                    "'appendonly no'",
                    location.rdb_file));
  }
  Location snapshot = location;
  snapshot.only_file = location.rdb_file;
  return View::pin(files, snapshot);
}

}  // namespace aofkit
