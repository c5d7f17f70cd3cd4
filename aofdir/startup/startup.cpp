#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/aofdir/startup/cluster_node.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/aofdir/startup/obstacles.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {

namespace {

/// From Redis 8.10, a server that is told to loads one snapshot or AOF in place of its own files.
void follow_preload(FileSystem& files, const View& view, const std::optional<ServerVersion>& target,
                    Startup& startup) {
  const Location& location = view.location;
  const std::string& setting = *startup.settings.preload_file;
  const auto add = [&](Surprise::Kind kind, std::string explanation, bool stops_start) {
    startup.surprises.push_back(
        {kind, *location.redis_conf, std::move(explanation),
         "take the preload-file line out, unless those files are the data to load", stops_start});
  };
  if (target && !has(*target, Feature::preload_file)) {
    return add(Surprise::Kind::settings,
               fmt::format("{} does not know 'preload-file', and refuses to start", target->name()),
               true);
  }
  const std::vector<Part> own = std::exchange(startup.loads, {});
  const Path named = setting.substr(std::min<std::size_t>(setting.size(), 4));
  const auto failure = failure_of([&] {
    if (!setting.starts_with("aof:") && !setting.starts_with("rdb:")) {
      throw Error(ErrorKind::failed, "it must start with aof: or rdb:");
    }
    View preloaded =
        View::pin(files, locate(files, named.is_absolute() ? named : location.dir / named));
    if (preloaded.parts.empty()) preloaded.require_complete();
    startup.loads = preloaded.parts;
    if (!std::ranges::equal(own, startup.loads, {}, &Part::path, &Part::path)) {
      startup.preloaded = std::move(preloaded);
    }
  });
  if (failure) {
    return add(Surprise::Kind::settings,
               fmt::format("its 'preload-file' cannot be loaded: {}", failure->what()), true);
  }
  if (!startup.preloaded || std::ranges::all_of(own, holds_no_data)) return;
  add(Surprise::Kind::ignored_data,
      fmt::format(
          "its 'preload-file' makes a server load only {} at every start, and {} the data in {}",
          named, own.front().is_dump ? "ignore" : "remove",
          own.front().is_dump ? own.front().path : location.aof_dir),
      false);
}

/// A server that loads an AOF adds an incr at once, so here one has run with AOF switched off.
bool has_outlived(const Part& dump, const View& view) {
  constexpr std::chrono::minutes kTimeToCopy{1};
  if (view.layout != Layout::multi_part || !view.manifest.incrs.empty() || view.base_size() == 0) {
    return false;
  }
  // Older data that was put beside the dump later has been restored.
  return time_of_data(dump) > time_of_data(*view.base()) &&
         dump.info->modified + kTimeToCopy > view.base()->info->modified;
}

}  // namespace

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
  return fmt::format("a server would load {}{}{}",
                     printable(preloaded ? loads.front().path.string() : loads.front().entry.file),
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
  if (startup.settings.preload_file) {
    follow_preload(files, view, target, startup);
  } else {
    startup.surprises = ignored_files(files, view, startup);
  }
  if (location.redis_conf && !view.parts.empty()) {
    const bool has_folder = view.layout != Layout::legacy;
    if (auto lack = lacking_names(
            location, {location.name, has_folder ? location.aof_dir.filename().string() : ""},
            startup.settings)) {
      startup.surprises.push_back(std::move(*lack));
    }
  }
  if (startup.old_target && startup.settings.says_appenddirname) {
    startup.surprises.push_back(
        {Surprise::Kind::settings, *location.redis_conf,
         fmt::format("{} does not know 'appenddirname', and refuses to start", target->name()),
         "take the appenddirname line out for that server", true});
  }
  if (auto fault = fault_in_nodes_conf(files, location, startup.settings)) {
    startup.surprises.push_back(std::move(*fault));
  }
  for (Surprise& obstacle : obstacles_around(files, view, startup)) {
    startup.surprises.push_back(std::move(obstacle));
  }
  return startup;
}

void warn_of_other_aofs(FileSystem& files, const View& view, std::vector<std::string>& warnings) {
  if (view.location.only_file || is_archive(view.manifest)) return;
  for (const Surprise& other : other_aofs(files, view, known_settings(files, view.location))) {
    warnings.push_back(other.text());
  }
}

View view_of_data(FileSystem& files, const Location& location, std::vector<std::string>& warnings) {
  View view = View::pin(files, location);
  if (location.only_file) return view;
  const KnownSettings settings = known_settings(files, location);
  if (settings.preload_file) {
    warnings.push_back(fmt::format(
        "this is the data in the server's dir; at a start it loads its 'preload-file', {}, instead",
        printable(*settings.preload_file)));
  }
  warn_of_other_aofs(files, view, warnings);
  const bool has_dump = is_regular_file(files, location.rdb_file);
  const bool has_outlived_aof =
      has_dump && !settings.appendonly && has_outlived(pin_dump(files, location), view);
  const bool loads_dump = has_outlived_aof || (has_dump && !settings.appendonly.value_or(true));
  const bool has_aof = view.layout != Layout::rdb_only;
  if (has_aof && !loads_dump) return view;
  // A redis.conf that does not say is often overruled by the command line.
  if (has_aof && !settings.says_appendonly && !has_outlived_aof) {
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
