#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/usage.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostCopiesNamed = 10;

/// One that cannot be read may well hold some.
bool holds_data(const std::vector<Part>& parts) {
  bool is_empty = false;
  try_quietly([&] { is_empty = std::ranges::all_of(parts, holds_no_data); });
  return !is_empty;
}

/// Whether a snapshot cannot be a server's own of the data that `loaded` gives.
bool dwarfs(const Part& snapshot, const std::vector<Part>& loaded) {
  const ByteCount size = total_size(loaded);
  const bool is_newer = std::ranges::all_of(loaded, [&](const Part& part) {
    return part.info && part.info->modified <= snapshot.info->modified;
  });
  if (!is_newer || snapshot.size() < 2 * size + 4 * kKiB) return false;
  if (snapshot.size() > 10 * size + kMiB) return true;
  // A few commands can make large values, but each key takes a word of its own.
  std::uint64_t most_keys = 0;
  for (const Part& part : loaded) {
    const Examination found = examine(part, {.max_damage = 1});
    most_keys += found.first.seen.words + (found.rdb ? found.rdb->keys : 0);
  }
  return walk_rdb(*snapshot.open(), snapshot.end()).keys > most_keys;
}

std::string word_for(const Path& path) { return shell_word(path.string()); }

class IgnoredFiles {
 public:
  IgnoredFiles(FileSystem& files, const View& view, const Startup& startup)
      : files_(files), view_(view), location_(view.location), startup_(startup) {}

  std::vector<Surprise> find() && {
    found_ = other_aofs(files_, view_, startup_.settings);
    // No snapshot is advised in place of what may be the server's own AOF.
    may_advise_snapshot_ = found_.empty() || holds_data(view_.parts);
    if (startup_.settings.appendonly.value_or(true)) {
      look_at_dump();
    } else {
      look_at_unused_aof();
    }
    look_at_misplaced_aofs();
    std::vector<std::string> names;
    // An AOF directory can be mounted on its own, under a parent that is closed to us.
    try_quietly([&] { names = files_.list(location_.dir); });
    for (const std::string& name : names) {
      if (found_.size() < kMostCopiesNamed) {
        try_quietly([&] { look_at_other(location_.dir / name); });
      }
    }
    return std::move(found_);
  }

 private:
  void add(const Path& path, std::string explanation, std::string advice) {
    found_.push_back(
        {.path = path, .explanation = std::move(explanation), .advice = std::move(advice)});
  }

  [[nodiscard]] const Path& aof() const {
    return view_.layout == Layout::multi_part ? location_.aof_dir : view_.parts.front().path;
  }

  [[nodiscard]] Remedy way_to_snapshot(const Operand& operand) const {
    return {Cure::repair_from_rdb, operand,
            startup_.old_target ? "--target " + startup_.old_target->name() : ""};
  }

  void look_at_dump() {
    const bool lists_all =
        !view_.parts.empty() || (view_.unlisted.empty() && !view_.manifest_error);
    if (!startup_.dump || !lists_all || !may_advise_snapshot_ || !holds_data({*startup_.dump})) {
      return;
    }
    const bool is_alone = view_.layout == Layout::rdb_only;
    // A server that runs here with no AOF has it switched off.
    if (is_alone && !startup_.settings.appendonly &&
        server_usage(files_, location_.dir, {}).in_use == Answer::yes) {
      return;
    }
    const Remedy remedy = is_alone && !startup_.old_target
                              ? Remedy{Cure::upgrade_from_rdb, location_}
                              : way_to_snapshot(location_);
    if (!holds_data(view_.parts)) {
      return add(location_.rdb_file,
                 "with 'appendonly yes' a server will silently ignore this snapshot, start empty, "
                 "and overwrite it at its next save",
                 remedy.text());
    }
    try_quietly([&] {
      if (!dwarfs(*startup_.dump, view_.parts)) return;
      add(location_.rdb_file,
          fmt::format("a server will silently ignore this snapshot and overwrite it, though it is "
                      "newer than the AOF and far larger: {} against {}",
                      format_size(startup_.dump->size()), format_size(total_size(view_.parts))),
          fmt::format("{} (if the snapshot is the data to load)", remedy));
    });
  }

  void look_at_unused_aof() {
    if (!holds_data(view_.parts)) return;
    const bool is_outdated = startup_.settings.says_appendonly && startup_.dump &&
                             view_.parts.back().info &&
                             time_of_data(*startup_.dump) > time_of_data(view_.parts.back());
    const std::string switch_on = command_to_set(location_, {"appendonly yes"});
    add(aof(),
        fmt::format(
            "a server will silently ignore this AOF unless its command line says otherwise, since "
            "the redis.conf {}",
            startup_.settings.says_appendonly ? "says 'appendonly no'" : "lacks 'appendonly yes'"),
        is_outdated
            ? fmt::format("move it out of the server's dir, since {} is newer; or, to load it: {}",
                          location_.rdb_file.filename(), switch_on)
            : switch_on);
  }

  void look_at_misplaced_aofs() {
    if (view_.layout == Layout::multi_part && !view_.parts.empty() && !startup_.old_target &&
        is_regular_file(files_, location_.legacy_file())) {
      add(location_.legacy_file(),
          fmt::format(
              "a server will silently ignore this single-file AOF, because {} already lists parts",
              location_.manifest.filename()),
          fmt::format(
              "if the single file is the one to load, move {} out of the server's dir and run: {}",
              word_for(location_.aof_dir), Remedy{Cure::upgrade, location_}));
    }
    if (const Path stray = location_.dir / manifest_name(location_.name);
        is_regular_file(files_, stray)) {
      add(stray,
          "a server will silently ignore this manifest and its parts, which are not in the AOF "
          "directory",
          fmt::format("if they are the ones to load, move them into an empty {}",
                      word_for(location_.aof_dir)));
    }
  }

  void look_at_other(const Path& path) {
    const std::string name = path.filename().string();
    const bool is_known =
        path == location_.rdb_file || path == location_.aof_dir || path == location_.legacy_file();
    if (is_known || name.starts_with("temp-") || name.starts_with('.') ||
        name == kSavedFolderName || parse_part_name(name)) {
      return;
    }
    const bool is_copy = is_named_as_a_copy(name);
    if (is_folder(files_, path)) {
      // Redis 8.10 keeps a backup of its own there, beside an AOF that holds the same data.
      const bool is_routine = name == "backupdir" && holds_data(startup_.loads);
      if (is_copy && !is_routine && !aof_names_in(files_, path).empty()) {
        add_copy(path, location_.aof_dir);
      }
    } else if (contains(name, ".aof")) {
      if (is_copy && files_.info(path)->size > 0) add_copy(path, location_.legacy_file());
    } else if (may_advise_snapshot_ && is_regular_file(files_, path) &&
               is_snapshot_by_content(files_, path)) {
      look_at_other_snapshot(path, is_copy);
    }
  }

  void add_copy(const Path& path, const Path& own_place) {
    if (std::ranges::any_of(
            found_, [&path](const Surprise& named) { return is_within(named.path, path); })) {
      return;
    }
    add(path, "a server will silently ignore this copy of an AOF",
        fmt::format("if it is the one to load, move any other AOF out of the server's dir and "
                    "rename this to {}; otherwise move this out",
                    word_for(own_place)));
  }

  void look_at_other_snapshot(const Path& path, bool is_copy) {
    Location other = location_;
    other.rdb_file = path;
    const Part snapshot = pin_dump(files_, other);
    const bool may_be_routine = !is_copy && !location_.redis_conf && !startup_.dump &&
                                holds_data(startup_.loads) && !dwarfs(snapshot, startup_.loads);
    if (may_be_routine || !holds_data({snapshot})) return;
    const bool wants_an_aof = startup_.settings.appendonly.value_or(!view_.parts.empty());
    add(path,
        fmt::format(
            "a server will silently ignore this snapshot, since it loads {}",
            wants_an_aof ? "its AOF" : fmt::format("only {}", location_.rdb_file.filename())),
        (wants_an_aof ? way_to_snapshot(Operand{path, own_names_of(location_)}).text()
                      : fmt::format("cp --backup=numbered {} {}", word_for(path),
                                    word_for(location_.rdb_file))) +
            " (if this is the data to load)");
  }

  FileSystem& files_;
  const View& view_;
  const Location& location_;
  const Startup& startup_;
  std::vector<Surprise> found_;
  bool may_advise_snapshot_ = true;
};

}  // namespace

std::vector<Surprise> ignored_files(FileSystem& files, const View& view, const Startup& startup) {
  return IgnoredFiles{files, view, startup}.find();
}

std::vector<Surprise> other_aofs(FileSystem& files, const View& view,
                                 const KnownSettings& settings) {
  const Location& location = view.location;
  if (settings.says_appendonly && settings.appendonly == false) return {};
  // Whoever has picked an AOF with data by name, with options or in the redis.conf, knows of
  // others.
  const bool has_data = holds_data(view.parts);
  if (has_data &&
      (!location.redis_conf || !settings_for(settings.names, KnownSettings{}.names).empty())) {
    return {};
  }
  std::vector<Surprise> found;
  for (const Names& names : view.parts.empty() ? view.other_aofs : aofs_beside(files, location)) {
    Location other = location_in(location.dir, names);
    if (names.appenddirname.empty()) other.only_file = other.legacy_file();
    const std::vector<std::string> lacking = settings_for(names, names_of(location));
    const bool is_copy =
        is_named_as_a_copy(other.only_file ? names.appendfilename : names.appenddirname);
    // An option can lead away from the AOF that the redis.conf names.
    bool is_harmless = has_data && (is_copy || settings_for(names, settings.names).empty());
    try_quietly([&] {
      const View seen = View::pin(files, other);
      // Servers can share a dir.
      is_harmless = is_harmless || (!seen.parts.empty() && !holds_data(seen.parts)) ||
                    (has_data && !seen.parts.empty() &&
                     files.is_open(seen.parts.back().path, Access::write) == Answer::yes);
    });
    if (is_harmless || found.size() == kMostCopiesNamed) continue;
    found.push_back(
        {.path = path_of_other_aof(location, names),
         .explanation = fmt::format(
             "if this AOF is the server's data: without '{}' a server will silently ignore it",
             fmt::join(lacking, "' and '")),
         .advice = advice_to_name(location, names, names_of(location))});
  }
  return found;
}

std::optional<Surprise> lacking_names(const Location& location, const Names& needed,
                                      const KnownSettings& settings) {
  const std::vector<std::string> lacking = settings_for(needed, settings.names);
  if (lacking.empty()) return std::nullopt;
  return Surprise{
      Surprise::Kind::settings, location.redis_conf.value_or(location.dir),
      fmt::format("a server loads this AOF only with '{}'{}", fmt::join(lacking, "' and '"),
                  location.redis_conf ? ", which the redis.conf lacks" : ""),
      advice_to_name(location, needed, settings.names)};
}

}  // namespace aofkit
