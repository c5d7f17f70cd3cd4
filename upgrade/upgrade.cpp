#include <algorithm>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/neighbours.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/aofdir/write/resync.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/upgrade/upgrade.h>

namespace aofkit {
namespace {

constexpr const char* kLastWithOneFile = "redis-6.2";

bool is_copy_of(FileSystem& files, const Path& copy, const Path& original) {
  if (!is_regular_file(files, copy) || !is_regular_file(files, original) ||
      files.info(copy)->is_symlink) {
    return false;
  }
  return same_content(*open_existing(files, copy), *open_existing(files, original));
}

/// The copy lacks any end mark that follows the snapshot.
bool is_copy_of_snapshot(FileSystem& files, const Path& copy, const Location& location) {
  if (!is_regular_file(files, copy) || !is_regular_file(files, location.rdb_file) ||
      files.info(copy)->is_symlink) {
    return false;
  }
  const auto original = open_existing(files, location.rdb_file);
  const auto copied = open_existing(files, copy);
  const Span span = whole(*copied);
  return span.end == examine(pin_dump(files, location)).sound_end() &&
         Crc64{}.add(*copied, span) == Crc64{}.add(*original, span);
}

Entry rdb_base_entry(const Location& location) {
  return {to_string(PartName{location.name, Seq{1}, PartType::base, PartFormat::rdb}), Seq{1}};
}

/// `--from-rdb` stopped after it copied the snapshot, and before it wrote the manifest.
bool has_only_copied_rdb(FileSystem& files, const View& view) {
  const std::string base = rdb_base_entry(view.location).file;
  return !view.manifest_info && view.unlisted == std::vector{base} &&
         is_copy_of_snapshot(files, view.location.aof_dir / base, view.location);
}

/// A move between mounts, or a power cut, stopped short of removing the original.
bool left_the_original(FileSystem& files, const View& view) {
  return view.base() != nullptr && view.base()->is_legacy &&
         is_copy_of(files, view.base()->path, view.location.legacy_file());
}

/// What an upgrade and its undoing share.
class Change {
 protected:
  Change(FileSystem& files, const Location& location, const UpgradeOptions& options)
      : files_(files), location_(location), options_(options), view_(View::pin(files, location)) {}

  void claim() {
    claim_.emplace(files_, location_, options_.claim);
    view_ = claim_->view();
  }

  void step(std::string description, const std::function<void()>& act) {
    plan_.steps.push_back(std::move(description));
    if (!options_.dry_run) act();
  }

  void warn(const Surprise& surprise) {
    if (std::ranges::count(plan_.warnings, surprise.text()) == 0) {
      plan_.warnings.push_back(surprise.text());
    }
  }

  [[nodiscard]] Ownership ownership_for(const Part& source) const {
    return for_the_server(files_, location_, source.info->ownership);
  }

  void copy_to(const Part& source, const Path& target) {
    StagedFile copy{files_, target.parent_path() / temp_base_name(location_.name),
                    ownership_for(source)};
    copy.append(*source.open(), {Offset{0}, source.end()}, options_.progress);
    claim_->require_still_stopped();
    copy.publish(target, IfExists::replace);
  }

  /// Between the dir and the AOF directory, which may be on different mounts.
  void move(const Part& single, const Path& target) {
    open_existing(files_, single.path)->sync();
    try {
      files_.rename(single.path, target, IfExists::fail);
      files_.sync_folder(target.parent_path());
    } catch (const Error& error) {
      if (error.context().system != std::errc::cross_device_link) throw;
      copy_to(single, target);
      files_.remove(single.path);
    }
    files_.sync_folder(single.path.parent_path());
  }

  FileSystem& files_;
  const Location& location_;
  const UpgradeOptions& options_;
  View view_;
  std::optional<Claim> claim_;
  Plan plan_;
};

class Upgrader : Change {
 public:
  Upgrader(FileSystem& files, const Location& location, const UpgradeOptions& options)
      : Change(files, location, options) {}

  Plan run() && {
    UpgradeState state = upgrade_state(files_, view_);
    if (state == UpgradeState::rdb_only && !options_.from_rdb) refuse_to_ignore_snapshot();
    if (state != UpgradeState::upgraded && state != UpgradeState::empty) {
      claim();
      state = upgrade_state(files_, view_);
    }
    switch (state) {
      case UpgradeState::no_aof_dir:
      case UpgradeState::nothing_listed:
      case UpgradeState::interrupted: adopt_single_file(); break;
      case UpgradeState::rdb_only: adopt_snapshot(); break;
      case UpgradeState::upgraded: review_upgraded(); break;
      case UpgradeState::empty: break;
    }
    const Startup startup = predict_startup(files_, View::pin(files_, location_));
    if (const auto lack = lacking_names(location_, names_of(location_), startup.settings);
        lack && state != UpgradeState::empty) {
      warn(*lack);
    }
    for (const Surprise& surprise : startup.surprises) {
      // A dry run has left the snapshot as it was.
      if (state != UpgradeState::rdb_only || surprise.path != location_.rdb_file) warn(surprise);
    }
    return std::move(plan_);
  }

 private:
  [[noreturn]] void refuse_to_ignore_snapshot() const {
    if (const auto others = other_aofs(files_, view_, {}); !others.empty()) {
      throw Error(ErrorKind::refused, others.front().explanation + ", and start empty",
                  {.file = others.front().path, .advice = others.front().advice});
    }
    throw Error(
        ErrorKind::refused,
        "there is no AOF, only this snapshot. Started with 'appendonly yes', a server "
        "would ignore it, come up empty, and overwrite it at its next save",
        {.file = location_.rdb_file, .advice = Remedy{Cure::upgrade_from_rdb, location_}.text()});
  }

  void prepare_aof_dir(Ownership file_ownership) {
    Ownership ownership = nearest_ownership(files_, location_.dir);
    ownership = {file_ownership.user, file_ownership.group,
                 ownership.mode & (file_ownership.for_folder().mode | 0070U)};
    const auto create = [&] { claim_->create_aof_dir(ownership.for_folder()); };
    if (!is_folder(files_, location_.aof_dir)) {
      return step(fmt::format("create {}", location_.aof_dir), create);
    }
    if (!options_.dry_run) create();
  }

  void list_base(const Entry& base, Ownership ownership) {
    Manifest manifest = view_.manifest;
    manifest.base = base;
    step(fmt::format("write {} with {} as its base", location_.manifest.filename(),
                     printable(base.file)),
         [&] { claim_->write_manifest(manifest, ownership); });
  }

  void adopt_single_file() {
    const Part& single = view_.parts.front();
    if (!view_.unlisted.empty() || !view_.manifest.history.empty()) {
      throw Error(ErrorKind::refused,
                  fmt::format("already holds parts that an upgrade would orphan, such as {}",
                              printable(view_.unlisted.empty() ? view_.manifest.history.front().file
                                                               : view_.unlisted.front())),
                  {.file = location_.aof_dir,
                   .advice = "move away either those parts or the single file, whichever is stale; "
                             "then run the command again"});
    }
    if (single.info->is_symlink) {
      throw Error(ErrorKind::refused, "is a symlink, which a move could break",
                  {.file = single.path, .advice = "put the file itself in its place"});
    }
    if (files_.placement(single.path).is_mount_point) {
      throw Error(
          ErrorKind::refused, "is a mount point of its own, which cannot be moved",
          {.file = single.path,
           .advice =
               "mount the folder that holds it as the server's dir, and not this file alone"});
    }
    require_loadable(single);
    prepare_aof_dir(ownership_for(single));
    // Also when resuming: the manifest that is there may not be durable yet.
    list_base(single.entry, ownership_for(single));
    step(fmt::format("move {} into {}", single.path, location_.aof_dir),
         [&] { move(single, location_.aof_dir / location_.name); });
  }

  /// A torn end that a server cuts by itself is only warned of.
  void require_loadable(const Part& single) {
    const Diagnosis diagnosis =
        diagnose(files_, view_, {.depth = Depth::content_if_small, .progress = options_.progress});
    // These rest on settings, which the server's command line may overrule.
    for (const Surprise& objection : diagnosis.objections) warn(objection);
    for (const Finding& finding : diagnosis.findings) {
      if (finding.file != single.entry.file || finding.severity == Severity::warning) continue;
      if (finding.stops_start || finding.severity == Severity::needs_decision) {
        throw Error(
            finding.severity == Severity::mendable ? ErrorKind::mendable : ErrorKind::damaged,
            finding.message + "; nothing was upgraded",
            {.file = single.path, .offset = finding.offset, .advice = finding.advice});
      }
      warn({.path = single.path, .explanation = finding.message, .advice = finding.advice});
    }
    claim_->require_still_stopped();
  }

  void adopt_snapshot() {
    Part dump = pin_dump(files_, location_);
    const Entry base = rdb_base_entry(location_);
    dump.entry = base;
    dump.is_legacy = false;
    const auto [found, flaws] = examine_for({}, dump, {.progress = options_.progress});
    require_sound(found, dump, location_, TornEnd::refuse);
    require_no_flaw(flaws, dump, location_);
    dump.info->size = found.sound_end().value();
    prepare_aof_dir(ownership_for(dump));
    step(fmt::format("copy {} to {}", dump.path, location_.aof_dir / base.file),
         [&] { copy_to(dump, location_.aof_dir / base.file); });
    list_base(base, ownership_for(dump));
  }

  void review_upgraded() {
    if (view_.parts.empty() && (view_.manifest_error || !view_.unlisted.empty())) {
      view_.require_complete();
    }
    if (const auto fault = failure_of([this] { view_.require_complete(); });
        fault && !view_.parts.empty()) {
      plan_.warnings.push_back(fmt::format("{}; next: {}", fault->what(), fault->context().advice));
    }
    if (!options_.dry_run) resync_folders(files_, location_);
    if (left_the_original(files_, view_) && usage_of(files_, view_).in_use != Answer::yes) {
      if (!claim_) claim();
      return step(
          fmt::format("remove {}, of which the base is an exact copy", location_.legacy_file()),
          [this] {
            files_.remove(location_.legacy_file());
            files_.sync_folder(location_.dir);
          });
    }
  }
};

/// Goes back through the states of an upgrade, in each of which a server finds the data.
class Undoer : Change {
 public:
  Undoer(FileSystem& files, const Location& location, const UpgradeOptions& options)
      : Change(files, location, options) {}

  Plan run() && {
    for (const Names& other : view_.other_aofs) {
      if (other.appenddirname.empty()) continue;
      throw Error(ErrorKind::refused, "has no AOF under these names, but one under others",
                  {.file = location_.dir,
                   .advice = Remedy{Cure::undo_upgrade, Operand{location_.dir, other}}.text()});
    }
    if (view_.layout != Layout::empty && is_folder(files_, location_.aof_dir)) {
      claim();
      if (!options_.dry_run) resync_folders(files_, location_);
      take_back();
    }
    if (options_.dry_run) return std::move(plan_);
    sync_if_permitted(files_, location_.dir);
    for (const Surprise& surprise : predict_startup(files_, View::pin(files_, location_),
                                                    ServerVersion::parse(kLastWithOneFile))
                                        .surprises) {
      warn(surprise);
    }
    return std::move(plan_);
  }

 private:
  [[noreturn]] void refuse(std::string_view why) const {
    throw Error(ErrorKind::refused,
                fmt::format("the upgrade cannot be taken back: {}; all of the data can be "
                            "converted to a single file instead",
                            why),
                {.file = location_.aof_dir,
                 .advice = Remedy{Cure::convert, location_, kLastWithOneFile}.text()});
  }

  void remove(const Path& path) {
    step(fmt::format("remove {}", path), [&] {
      files_.remove(path);
      files_.sync_folder(path.parent_path());
    });
  }

  /// The incrs that a server has opened, and left empty.
  [[nodiscard]] std::vector<Path> require_nothing_written() const {
    std::vector<std::string> names = view_.unlisted;
    for (const Entry& incr : view_.manifest.incrs) names.push_back(incr.file);
    std::vector<Path> incrs;
    for (const std::string& name : names) {
      if (name == rdb_base_entry(location_).file && has_only_copied_rdb(files_, view_)) continue;
      const Path& path = incrs.emplace_back(location_.aof_dir / name);
      if (files_.info(path).value_or(FileInfo{}).size > 0) {
        refuse(fmt::format("a server has written {} since", printable(name)));
      }
    }
    return incrs;
  }

  void require_base_of_upgrade(const Part& base) const {
    const bool is_of_upgrade =
        base.is_legacy || (base.entry.file == rdb_base_entry(location_).file &&
                           is_copy_of_snapshot(files_, base.path, location_));
    if (!is_of_upgrade || !view_.history.empty() || is_archive(view_.manifest)) {
      refuse(
          "its base is not the file that an upgrade adopted, or the snapshot has been saved again "
          "since");
    }
    if (base.is_legacy && files_.info(location_.legacy_file()) &&
        !left_the_original(files_, view_)) {
      throw Error(ErrorKind::refused, "is another file than the base, which would take its place",
                  {.file = location_.legacy_file(),
                   .advice = "move it out of the server's dir, and run the command again"});
    }
    if (base.info->is_symlink) refuse("its base is a symlink, which a move could break");
  }

  void take_back() {
    const bool has_base_inside = upgrade_state(files_, view_) == UpgradeState::upgraded;
    if (has_base_inside) {
      view_.require_complete();
      if (view_.base() == nullptr) refuse("there is no base");
      require_base_of_upgrade(*view_.base());
    }
    const std::vector<Path> incrs = require_nothing_written();
    if (!view_.manifest.incrs.empty()) {
      step(fmt::format("write {} without its empty incrs", location_.manifest.filename()), [this] {
        claim_->write_manifest({.base = view_.manifest.base}, ownership_for(*view_.base()));
      });
    }
    for (const Path& incr : incrs) remove(incr);
    const bool is_of_snapshot =
        has_base_inside ? !view_.base()->is_legacy : has_only_copied_rdb(files_, view_);
    if (has_base_inside && !is_of_snapshot) move_out(*view_.base());
    if (is_of_snapshot && !options_.dry_run) open_existing(files_, location_.rdb_file)->sync();
    if (view_.manifest_info) remove(location_.manifest);
    if (is_of_snapshot) remove(location_.aof_dir / rdb_base_entry(location_).file);
    remove_aof_dir();
  }

  void move_out(const Part& base) {
    const Path single = location_.legacy_file();
    step(fmt::format("move {} into {}", base.path, location_.dir), [&] {
      if (!files_.info(single)) return move(base, single);
      // A move between mounts has stopped half-way.
      open_existing(files_, single)->sync();
      files_.remove(base.path);
      files_.sync_folder(location_.aof_dir);
    });
  }

  /// One that holds anything else, or that someone has mounted or linked, stays.
  void remove_aof_dir() {
    const Path& folder = location_.aof_dir;
    for (const std::string& name :
         {temp_name(manifest_name(location_.name)), temp_base_name(location_.name)}) {
      if (files_.info(folder / name)) remove(folder / name);
    }
    const auto goes = [this](const std::string& name) {
      return name == location_.manifest.filename() || view_.manifest.lists(name) ||
             std::ranges::count(view_.unlisted, name) > 0 || is_temp_name(name, location_.name);
    };
    const std::vector<std::string> left = files_.list(folder);
    if ((options_.dry_run ? std::ranges::all_of(left, goes) : left.empty()) &&
        !files_.info(folder)->is_symlink && !files_.placement(folder).is_mount_point) {
      remove(folder);
    }
  }
};

}  // namespace

UpgradeState upgrade_state(FileSystem& files, const View& view) {
  switch (view.layout) {
    case Layout::legacy:
      return is_folder(files, view.location.aof_dir) ? UpgradeState::nothing_listed
                                                     : UpgradeState::no_aof_dir;
    case Layout::upgrade_interrupted: return UpgradeState::interrupted;
    case Layout::rdb_only: return UpgradeState::rdb_only;
    case Layout::multi_part:
      return has_only_copied_rdb(files, view) ? UpgradeState::rdb_only : UpgradeState::upgraded;
    case Layout::empty: break;
  }
  return UpgradeState::empty;
}

Plan upgrade(FileSystem& files, const Location& location, const UpgradeOptions& options) {
  const Location whole = location.whole_aof();
  return Upgrader{files, whole, options}.run();
}

Plan undo_upgrade(FileSystem& files, const Location& location, const UpgradeOptions& options) {
  const Location whole = location.whole_aof();
  return Undoer{files, whole, options}.run();
}

}  // namespace aofkit
