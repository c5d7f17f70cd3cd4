#pragma once

// The one answer to what a server would load, what it would ignore, and why it would refuse.

#include <aofkit/aofdir/server/server_version.h>
#include <aofkit/aofdir/startup/known_settings.h>
#include <aofkit/aofdir/startup/surprise.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// As far as names, sizes, settings and mounts show. objections.h adds what the content shows.
struct Startup {
  KnownSettings settings;
  /// In order. Where `appendonly` is not known, it is taken to be on just if there is an AOF.
  std::vector<Part> loads;
  std::optional<Part> dump;  ///< If there is one, whether or not it is loaded.
  std::vector<Surprise> surprises;
  std::optional<View> preloaded;  ///< What `preload-file` names, if that is other files than these.
  std::optional<ServerVersion> old_target;  ///< If the server knows only a single file.

  [[nodiscard]] bool loads_dump() const { return !loads.empty() && loads.front().is_dump; }
  /// Such as "a server would load dump.rdb".
  [[nodiscard]] std::string describe() const;
  [[nodiscard]] std::vector<std::string> names_loaded() const;
};

Startup predict_startup(FileSystem& files, const View& view,
                        const std::optional<ServerVersion>& target = {});

/// For a verb that goes by `view` alone: adds a warning for each AOF that lies beside it.
void warn_of_other_aofs(FileSystem& files, const View& view, std::vector<std::string>& warnings);

/// The files that hold the data, for a verb that reads it: the snapshot where there is no AOF or
/// the redis.conf switches AOF off. What that leaves out is added to `warnings`.
View view_of_data(FileSystem& files, const Location& location, std::vector<std::string>& warnings);

}  // namespace aofkit
