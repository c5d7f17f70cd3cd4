#include <algorithm>

#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/bootstrap/bootstrap.h>
#include <aofkit/archive/bootstrap/own_shard.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/history/restored_settings.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/repair.h>
#include <aofkit/repair/saved_repair.h>
#include <aofkit/upgrade/export.h>
#include <aofkit/upgrade/upgrade.h>

namespace aofkit {
namespace {

constexpr const char* kOrPreferStore =
    "; or add --prefer-store, which sets these files aside and restores";

bool is_aof_off(const Diagnosis& found) { return found.startup.settings.appendonly == false; }

bool has_nothing(const Diagnosis& found) {
  return found.view.layout == Layout::empty && !found.startup.settings.preload_file;
}

bool loads_data(const Diagnosis& found) {
  return !std::ranges::all_of(found.startup.loads, holds_no_data);
}

/// What is wrong with an AOF that the server does not read is no reason to act.
bool matters(const Finding& finding, const Diagnosis& found) {
  return finding.severity != Severity::warning &&
         (!is_aof_off(found) || finding.stops_start ||
          finding.file == found.view.location.rdb_file.filename());
}

/// Only with a redis.conf is it known that a setting stops the server.
bool stands_in_the_way(const Finding& finding, const Diagnosis& found) {
  return matters(finding, found) ||
         (finding.stops_start &&
          (finding.kind != FindingKind::server_settings || found.view.location.redis_conf));
}

Error error_for(const Finding& finding) {
  return {finding.severity == Severity::warning ? ErrorKind::refused : ErrorKind::damaged,
          finding.message,
          {.file = finding.file, .offset = finding.offset, .advice = finding.advice}};
}

/// Whether what a server would ignore may well be the right data.
bool may_be_the_data(const Surprise& ignored, const Diagnosis& found) {
  const View& view = found.view;
  if (found.startup.settings.preload_file) return false;
  if (!loads_data(found) || ignored.path == view.location.rdb_file) return true;
  if (ignored.path == view.location.legacy_file() && view.layout == Layout::multi_part) {
    // A server before 7.0 has run here since the upgrade.
    const auto single = view.parts.back().files->info(ignored.path);
    return single && single->size > 0 && view.parts.back().info &&
           single->modified > view.parts.back().info->modified;
  }
  return found.startup.loads_dump() && view.layout != Layout::rdb_only && !view.parts.empty() &&
         view.parts.back().info && !std::ranges::all_of(view.parts, holds_no_data) &&
         time_of_data(view.parts.back()) > time_of_data(*found.startup.dump);
}

void require_no_data_ignored(const Diagnosis& found) {
  for (const Surprise& surprise : found.startup.surprises) {
    if (surprise.kind != Surprise::Kind::ignored_data || !may_be_the_data(surprise, found)) {
      continue;
    }
    throw Error(ErrorKind::damaged, surprise.explanation,
                {.file = surprise.path, .advice = surprise.advice});
  }
}

class Bootstrapper {
 public:
  Bootstrapper(FileSystem& files, Location location, const BootstrapOptions& options)
      : files_(files), location_(std::move(location)), options_(options) {}

  Bootstrapped run() && {
    require_stopped_server();
    take_back_unfinished_restore();
    Diagnosis found = examine_dir();
    const std::optional<Error> damage = damage_in(found);
    if (damage && !options_.prefers_source) throw Error{*damage};
    if (!damage && mend(found)) {
      if (is_dry()) return std::move(result_);
      found = examine_dir();
    }
    if (damage || has_nothing(found)) {
      result_.found = damage ? FoundAtStart::damage : FoundAtStart::nothing;
      if (!damage) require_no_data_ignored(found);
      fill_from_source(found, damage);
      if (is_dry() && result_.is_restored) return std::move(result_);
      found = examine_dir();
      if (mend(found)) found = examine_dir();
    }
    require_right_start(found);
    return std::move(result_);
  }

 private:
  [[nodiscard]] bool is_dry() const { return options_.copy.dry_run; }

  [[nodiscard]] Diagnosis examine_dir() const {
    return diagnose(files_, View::pin(files_, location_),
                    {options_.target, Depth::content, false, options_.copy.progress});
  }

  void add_steps(const Plan& done) {
    std::ranges::copy(done.steps, std::back_inserter(result_.plan.steps));
  }

  void require_stopped_server() const {
    const View view = View::pin(files_, location_);
    if (is_archive(view.manifest) || !cluster_logs_in(files_, location_.dir).empty()) {
      throw Error(ErrorKind::usage, "is an archive, on which no server may start",
                  {.file = location_.dir, .advice = "give the server's dir, and this as --from"});
    }
    if (const Usage usage = usage_of(files_, view); usage.in_use == Answer::yes) {
      throw Error(ErrorKind::refused, "is in use: " + usage.evidence,
                  {.file = location_.dir, .advice = "stop the server first"});
    }
  }

  /// Such an AOF directory cannot be replaced, but only filled.
  [[nodiscard]] bool is_aof_dir_fixed() const {
    const auto info = files_.info(location_.aof_dir);
    return info && (info->is_symlink || files_.placement(location_.aof_dir).is_mount_point);
  }

  void take_back_unfinished_restore() {
    for (const Path& folder : {location_.dir, location_.aof_dir}) {
      if (is_dry() || !has_staged_content(files_, folder)) continue;
      const StagedDirectory left_over{files_, folder, nearest_ownership(files_, folder)};
    }
  }

  [[nodiscard]] RepairOptions repair_options() const {
    return {.dry_run = is_dry(),
            .claim = options_.claim,
            .clock = options_.copy.clock,
            .progress = options_.copy.progress,
            .target = options_.target};
  }

  /// What would cost more than a torn end. The source cannot help with what a server lacks.
  [[nodiscard]] std::optional<Error> damage_in(const Diagnosis& found) const {
    if (has_unfinished_repair(files_, default_saved_root(location_))) return std::nullopt;
    if (const auto& mended = found.manifest.mended;
        mended && mended->base && mended->incrs.empty() && found.view.parts.empty() &&
        !is_aof_off(found) && upgrade_state(files_, found.view) == UpgradeState::upgraded) {
      return Error{ErrorKind::damaged,
                   "is lost, and only a base is left, so the writes since that are gone",
                   {.file = location_.manifest,
                    .advice = fmt::format("{}, to go on with the base{}",
                                          Remedy{Cure::repair, location_}, kOrPreferStore)}};
    }
    for (const Finding& finding : found.findings) {
      if (!matters(finding, found) || finding.kind == FindingKind::too_new ||
          finding.kind == FindingKind::cluster_node) {
        continue;
      }
      if (finding.severity == Severity::needs_decision) {
        return Error{ErrorKind::damaged,
                     finding.message,
                     {.file = finding.file,
                      .offset = finding.offset,
                      .advice = finding.advice + kOrPreferStore}};
      }
      if (finding.cut.value_or(Loss{}).bytes <= kDefaultMaxLoss) continue;
      // It may be only NULs.
      const auto refusal = failure_of([this] {
        repair(files_, location_, {.dry_run = true, .claim = {.assume_stopped = true}});
      });
      if (refusal && refusal->kind() == ErrorKind::refused && refusal->context().offset) {
        return Error{ErrorKind::damaged, refusal->cause(), refusal->context()};
      }
    }
    return std::nullopt;
  }

  /// Returns whether that takes any step.
  bool mend(const Diagnosis& found) {
    const std::size_t steps_before = result_.plan.steps.size();
    const bool wants_single_file = options_.target && !has(*options_.target, Feature::multi_part);
    RepairOptions options = repair_options();
    options.from_rdb = is_snapshot_newer(found) || (wants_single_file && !is_aof_off(found) &&
                                                    found.view.layout == Layout::rdb_only);
    if (options.from_rdb || has_unfinished_repair(files_, default_saved_root(location_)) ||
        std::ranges::any_of(found.findings,
                            [&found](const Finding& each) { return matters(each, found); })) {
      const RepairResult repaired = repair(files_, location_, options);
      if (!repaired.obstacles.empty()) throw error_for(repaired.obstacles.front());
      add_steps(repaired.plan);
      if (repaired.saved_in) result_.saved_in = repaired.saved_in;
    }
    const UpgradeState state = upgrade_state(files_, View::pin(files_, location_));
    if (!wants_single_file && !is_aof_off(found) && state != UpgradeState::upgraded &&
        state != UpgradeState::empty) {
      if (is_dry() && result_.plan.steps.size() > steps_before) {
        result_.plan.steps.emplace_back("upgrade it to a multi-part AOF");
      } else {
        add_steps(upgrade(files_, location_, {true, is_dry(), options_.claim, options.progress}));
      }
    }
    return result_.plan.steps.size() > steps_before;
  }

  /// A server has run with AOF switched off since the AOF was made of its snapshot.
  bool is_snapshot_newer(const Diagnosis& found) {
    if (found.startup.settings.appendonly || found.view.layout != Layout::multi_part) return false;
    std::vector<std::string> unused;
    const View data = view_of_data(files_, location_, unused);
    if (data.parts.empty() || !data.parts.front().is_dump) return false;
    result_.plan.warnings.emplace_back(
        "the server has run with 'appendonly no'; if it is to go on so, give its redis.conf in "
        "place of its dir, or each start leaves a copy of the old data behind");
    return true;
  }

  /// The archive has the writes that were not shipped yet, unless it is damaged or an old one.
  HistoryReader newest_source() {
    HistoryReader store = options_.open_source();
    const bool is_unused = store.is_unused();
    if (!options_.archive || store.is_cluster() || !is_folder(files_, *options_.archive)) {
      return store;
    }
    const auto newest_in = [this](const HistoryReader& history) {
      std::optional<UnixTime> second;
      history.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
        second = newest_second_in(files, location, options_.copy.clock->now());
      });
      return second;
    };
    const auto in_store = is_unused ? std::nullopt : newest_in(store);
    try {
      HistoryReader archive = open_history(files_, options_.archive->string());
      const View view = View::pin(files_, archive.place());
      if (view.parts.empty() || newest_in(archive) < in_store) return store;
      for (const Finding& finding :
           diagnose(files_, view, {.progress = options_.copy.progress}).findings) {
        if (finding.severity == Severity::needs_decision) throw error_for(finding);
      }
      return archive;
    } catch (const Error& error) {
      if (is_unused) throw;
      result_.plan.warnings.push_back(fmt::format(
          "the archive is passed over, with any writes that were not shipped: {}", error.what()));
    }
    return store;
  }

  void fill_from_source(const Diagnosis& found, const std::optional<Error>& damage) {
    const HistoryReader source = newest_source();
    if (source.is_unused()) return go_on_empty(source, damage);
    if (!source.is_cluster() && !options_.shard.empty()) {
      throw Error(ErrorKind::usage,
                  "--shard is for the store of a cluster, as aofd --cluster makes it");
    }
    if (damage && is_aof_dir_fixed()) {
      throw Error(
          ErrorKind::damaged,
          fmt::format("is a mount point or a link, and so cannot be set aside: {}", damage->what()),
          {.file = location_.aof_dir,
           .advice = "move its files elsewhere, and run the command again"});
    }
    if (damage) {
      result_.plan.warnings.push_back(fmt::format("the store is preferred to {}", damage->what()));
    }
    result_.is_restored = true;
    if (is_dry()) {
      copy_from(source, found, location_.dir / ".aofkit-dry-run");
      if (damage) result_.plan.steps.emplace_back("set the damaged files aside");
      return;
    }
    create_dir();
    const Claim claim{files_, location_, options_.claim};
    const bool fills_aof_dir = is_aof_dir_fixed() && !is_aof_off(found);
    const Path home = fills_aof_dir ? location_.aof_dir : location_.dir;
    StagedDirectory staged{files_, home, nearest_ownership(files_, home)};
    const Location copy = copy_from(source, found, staged.path() / ".restored");
    const std::vector<std::string> contents = is_aof_off(found)
                                                  ? stage_snapshot(copy, staged.path())
                                                  : stage_aof(copy, staged.path(), fills_aof_dir);
    // The data comes last, since with it there the next run looks no further.
    restore_settings(source, {shard_.record.name, std::nullopt, location_}, result_.plan);
    write_nodes_conf(found);
    claim.require_unchanged(found.view);
    set_aside(found);
    staged.publish(contents);
  }

  void create_dir() {
    create_folders(files_, location_.dir, nearest_ownership(files_, location_.dir).for_folder());
  }

  void go_on_empty(const HistoryReader& source, const std::optional<Error>& damage) {
    if (damage) {
      throw Error(ErrorKind::damaged, damage->cause() + "; and the store is empty",
                  {.file = damage->context().file,
                   .offset = damage->context().offset,
                   .advice = Remedy{Cure::check, location_}.text()});
    }
    if (!options_.allows_empty) {
      throw Error(ErrorKind::refused,
                  fmt::format("holds no data, and neither does {}", source.place().dir),
                  {.file = location_.dir,
                   .advice = "check the URL; if this is the very first start, add --allow-empty"});
    }
    if (!is_dry()) create_dir();
  }

  [[nodiscard]] Path nodes_conf_of(const Diagnosis& found) const {
    const Path named = found.startup.settings.nodes_conf;
    return named.is_absolute() ? named : location_.dir / named;
  }

  Location copy_from(const HistoryReader& source, const Diagnosis& found, const Path& folder) {
    const auto choose = [&](std::span<const ShardRecord> shards) {
      shard_ = choose_own_shard(files_, nodes_conf_of(found), options_.shard, shards);
      return shard_.record;
    };
    const Restored copy = source.is_cluster()
                              ? restore_one_shard(source, folder, choose, options_.copy)
                              : restore_history(source, folder, Newest{}, {options_.copy});
    result_.restored_second = copy.newest;
    result_.plan.steps.push_back(
        fmt::format("restore the newest state of {}{}", source.place().dir / shard_.record.name,
                    copy.newest ? ", as of " + format_time(*copy.newest) : ""));
    std::ranges::copy(copy.whole.plan.warnings, std::back_inserter(result_.plan.warnings));
    if (const auto warning = warning_of_age(copy.newest, options_.copy.clock->now())) {
      result_.plan.warnings.push_back(*warning);
    }
    source.warn_of_damaged_objects();
    return is_dry() ? location_in(folder) : locate(files_, folder);
  }

  std::vector<std::string> stage_snapshot(const Location& copy, const Path& staging) {
    const Path name = location_.rdb_file.filename();
    export_file(
        files_, copy, staging / name,
        {PartFormat::rdb, options_.target, options_.copy.scratch, false, options_.copy.progress});
    return {name.string()};
  }

  /// A server finds the parts by the manifest, so only that and its folder need the server's names.
  std::vector<std::string> stage_aof(const Location& copy, const Path& staging, bool is_loose) {
    upgrade(files_, copy, {.from_rdb = true, .claim = {.assume_stopped = true}});
    if (!options_.has_names) {
      const std::string arguments = location_.arguments;
      location_ = location_in(
          location_.dir, {copy.name, (is_loose ? location_ : copy).aof_dir.filename().string()});
      location_.arguments = arguments;
      if (const std::string flags = name_flags(own_names_of(location_)); !flags.empty()) {
        result_.plan.warnings.push_back("the server must have the names that it had:" + flags);
      }
    }
    const std::string manifest = manifest_name(location_.name);
    if (copy.name != location_.name) {
      files_.rename(copy.manifest, copy.aof_dir / manifest, IfExists::fail);
      files_.sync_folder(copy.aof_dir);
    }
    if (!is_loose) {
      files_.rename(copy.aof_dir, staging / location_.aof_dir.filename(), IfExists::fail);
      return {location_.aof_dir.filename().string()};
    }
    std::vector<std::string> names = files_.list(copy.aof_dir);
    std::stable_partition(names.begin(), names.end(),
                          [&](const std::string& name) { return name != manifest; });
    for (const std::string& name : names) {
      files_.rename(copy.aof_dir / name, staging / name, IfExists::fail);
    }
    return names;
  }

  void write_nodes_conf(const Diagnosis& found) {
    if (shard_.nodes_conf.empty()) return;
    const Path path = nodes_conf_of(found);
    StagedFile file{files_, path.parent_path() / ".aofkit-nodes.new",
                    nearest_ownership(files_, path.parent_path()).for_file()};
    file.append(shard_.nodes_conf);
    file.publish(path, IfExists::replace);
    result_.plan.steps.push_back(
        fmt::format("write {}, as the primary of {}", path, shard_.record.name));
  }

  /// What a server would load goes last, so that after a crash no older file passes for the data.
  void set_aside(const Diagnosis& found) {
    const Path& aof_dir = location_.aof_dir;
    if (!is_aof_dir_fixed() && is_folder(files_, aof_dir) && files_.list(aof_dir).empty()) {
      files_.remove(aof_dir);
    }
    std::vector<Path> paths{location_.rdb_file, location_.legacy_file(), aof_dir};
    if (found.view.layout != Layout::multi_part) std::swap(paths[1], paths[2]);
    if (found.startup.loads_dump()) std::rotate(paths.begin(), paths.begin() + 1, paths.end());
    std::erase_if(paths, [&](const Path& path) {
      return !files_.info(path) || (path == aof_dir && is_aof_dir_fixed());
    });
    if (paths.empty()) return;
    const Path root = default_saved_root(location_);
    Path folder;
    for (int number = 1; folder.empty() || files_.info(folder); ++number) {
      folder = root / fmt::format("damaged-{:04}", number);
    }
    create_folders(files_, folder, nearest_ownership(files_, location_.dir).for_folder());
    for (const Path& path : paths) {
      files_.rename(path, folder / path.filename(), IfExists::fail);
      files_.sync_folder(folder);
      files_.sync_folder(location_.dir);
      result_.plan.steps.push_back(fmt::format("move {} into {}", path, folder));
    }
    result_.saved_in = folder;
  }

  void require_right_start(const Diagnosis& found) {
    require_no_data_ignored(found);
    for (const Finding& finding : found.findings) {
      if (stands_in_the_way(finding, found)) throw error_for(finding);
      result_.plan.warnings.push_back(fmt::format("{}: {}; next: {}", printable(finding.file),
                                                  finding.message, finding.advice));
    }
    if (result_.found == FoundAtStart::data && !loads_data(found)) {
      result_.plan.warnings.emplace_back(
          "the server's own files hold no data, and the store was not asked; to restore, move "
          "them away");
    }
    // An earlier run may have stopped before its last sync.
    if (!is_dry() && is_folder(files_, location_.dir)) sync_if_permitted(files_, location_.dir);
    result_.loads_text = found.startup.describe();
  }

  FileSystem& files_;
  Location location_;
  const BootstrapOptions& options_;
  OwnShard shard_;
  Bootstrapped result_;
};

}  // namespace

Bootstrapped bootstrap(FileSystem& files, const Location& location,
                       const BootstrapOptions& options) {
  return Bootstrapper{files, location.whole_aof(), options}.run();
}

}  // namespace aofkit
