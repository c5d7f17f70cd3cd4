#include <algorithm>
#include <set>
#include <unordered_map>
#include <unordered_set>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/names.h>
#include <aofkit/manifest/parser.h>

namespace aofkit {
namespace {

constexpr int kMaxPinAttempts = 1000;

using OwnNames = std::map<std::string, std::string>;

std::shared_ptr<const OwnNames> renamed_commands_in(const Directives& settings) {
  OwnNames names;
  for (const auto& [name, words] : settings) {
    if (name == "rename-command" && words.size() == 2 && !words[1].empty()) {
      names[lower_case(words[1].substr(0, kWordHeadSize))] = lower_case(words[0]);
    }
  }
  return names.empty() ? nullptr : std::make_shared<const OwnNames>(std::move(names));
}

class Pinner {
 public:
  Pinner(FileSystem& files, const Location& location, const PinOptions& options)
      : files_(files),
        allowance_(options.holds_files ? files.open_file_allowance() : 0),
        renamed_(renamed_commands_in(location.server_settings)),
        view_{.location = location} {
    if (options.earlier == nullptr || options.earlier->parts.empty()) return;
    for (const std::vector<Part>* const parts :
         {&options.earlier->parts, &options.earlier->history}) {
      for (const Part& part : *parts) {
        if (part.info && &part != &options.earlier->parts.back()) sealed_[part.entry.file] = &part;
      }
    }
  }

  /// Nothing if the manifest was replaced meanwhile.
  std::optional<View> pin() && {
    const Location& location = view_.location;
    if (location.only_file) return std::move(*this).pin_one_file(*location.only_file);
    // Held open so that its inode cannot be reused by its successor.
    const auto manifest_file = files_.open_to_read(location.manifest);
    if (manifest_file) read_manifest(*manifest_file);
    find_unlisted();
    view_.layout = layout();
    pin_parts();
    if (view_.parts.empty() && view_.unlisted.empty()) {
      view_.other_aofs = aofs_beside(files_, location);
    }
    const auto now_there = files_.info(location.manifest);
    const bool is_there = now_there && now_there->kind == FileKind::regular;
    if (is_there != (manifest_file != nullptr) ||
        (is_there && now_there->id != view_.manifest_info->id)) {
      return std::nullopt;
    }
    if (is_there) view_.manifest_info = now_there;
    return std::move(view_);
  }

  View pin_as(const Manifest& manifest) && {
    view_.manifest = manifest;
    view_.layout = Layout::multi_part;
    find_unlisted();
    pin_parts();
    return std::move(view_);
  }

 private:
  View pin_one_file(const Path& path) && {
    const std::string file = path.filename().string();
    const auto name = parse_part_name(file);
    view_.layout = path == view_.location.rdb_file ? Layout::rdb_only : Layout::legacy;
    view_.parts.push_back(
        pin_part({file, name ? name->seq : Seq{1}}, name ? name->type : PartType::base, path));
    view_.parts.back().is_legacy = !name;
    view_.parts.back().is_dump = view_.layout == Layout::rdb_only;
    if (name) try_quietly([this] { take_archive_keys(view_.parts.back()); });
    return std::move(view_);
  }

  /// A part of an archive is held against its checksums even when it is read alone.
  void take_archive_keys(Part& part) {
    const Manifest manifest =
        parse_manifest_lines(read_small_file(files_, view_.location.manifest, kMaxManifestSize),
                             Comments::compact)
            .manifest;
    if (!is_archive(manifest)) return;
    manifest.for_each([&part](const Entry& entry, PartType /*type*/) {
      if (entry.file != part.entry.file) return;
      part.entry = entry;
      part.in_archive = true;
    });
  }

  void read_manifest(const File& file) {
    view_.manifest_info = file.info();
    try {
      auto parsed = parse_manifest_lines(
          read_bytes(file, Offset{0}, std::min(file.info().size, kMaxManifestSize + 1)),
          Comments::compact);
      view_.manifest = std::move(parsed.manifest);
      view_.departures = std::move(parsed.departures);
    } catch (const Error& error) {
      if (error.context().system) throw;
      view_.manifest_error.emplace(
          error.kind(), error.cause(),
          ErrorContext{.file = file.path(),
                       .line = error.context().line,
                       .advice = Remedy{Cure::check, view_.location}.text()});
    }
  }

  void find_unlisted() {
    std::unordered_set<std::string_view> listed;
    view_.manifest.for_each(
        [&listed](const Entry& entry, PartType /*type*/) { listed.insert(entry.file); });
    names_ = files_.list(view_.location.aof_dir);
    for (const std::string& file : names_) {
      if (listed.contains(file)) continue;
      const auto part = parse_part_name(file);
      if ((part ? part->name : file) == view_.location.name) view_.unlisted.push_back(file);
    }
  }

  [[nodiscard]] Layout layout() const {
    const Location& location = view_.location;
    const Manifest& manifest = view_.manifest;
    if (is_regular_file(files_, location.legacy_file()) && !view_.manifest_error) {
      if (manifest.lists_no_data()) return Layout::legacy;
      const bool awaits_it =
          manifest.base && manifest.base->file == location.name && manifest.incrs.empty();
      if (awaits_it && !files_.info(location.aof_dir / location.name)) {
        return Layout::upgrade_interrupted;
      }
    }
    if (view_.manifest_info || !view_.unlisted.empty()) return Layout::multi_part;
    return is_regular_file(files_, location.rdb_file) ? Layout::rdb_only : Layout::empty;
  }

  void pin_parts() {
    const Location& location = view_.location;
    const Manifest& manifest = view_.manifest;
    is_archive_ = is_archive(manifest);
    view_.parts.reserve(manifest.incrs.size() + 1);
    view_.history.reserve(manifest.history.size());
    if (view_.layout == Layout::legacy || view_.layout == Layout::upgrade_interrupted) {
      const Entry entry = manifest.base.value_or(Entry{location.name, Seq{1}});
      view_.parts.push_back(pin_part(entry, PartType::base, location.legacy_file()));
    } else if (manifest.base) {
      view_.parts.push_back(
          pin_part(*manifest.base, PartType::base, location.aof_dir / manifest.base->file));
    }
    for (const Entry& entry : manifest.incrs) {
      view_.parts.push_back(pin_part(entry, PartType::incr, location.aof_dir / entry.file));
    }
    for (const Entry& entry : manifest.history) {
      view_.history.push_back(pin_part(entry, PartType::history, location.aof_dir / entry.file));
    }
  }

  Part pin_part(const Entry& entry, PartType type, const Path& path) {
    Part part{.entry = entry,
              .type = type,
              .path = path,
              .format = entry.file.ends_with(".rdb") ? PartFormat::rdb : PartFormat::aof,
              .is_legacy = entry.file == view_.location.name,
              .files = &files_,
              .in_archive = is_archive_,
              .renamed_commands = renamed_};
    if (const auto known = sealed_.find(entry.file);
        known != sealed_.end() && std::ranges::binary_search(names_, entry.file)) {
      part.info = known->second->info;
      part.format = known->second->format;
      return part;
    }
    part.info = files_.info(path);
    if (part.info && part.info->kind != FileKind::regular) part.info.reset();
    // A file that cannot be read still has a size to show. `Part::open` reports the cause.
    if (part.info) try_quietly([&] { pin_file(part); });
    return part;
  }

  void pin_file(Part& part) {
    std::shared_ptr<const File> file = files_.open_to_read(part.path);
    if (!file) return part.info.reset();
    const bool is_symlink = part.info->is_symlink;
    part.info = file->info();
    part.info->is_symlink = is_symlink;
    const RemoteFile* const remote = as_remote(*file);
    const std::string head =
        remote != nullptr ? remote->rdb_header() : read_bytes(*file, Offset{0}, kRdbHeaderSize);
    if (starts_like_rdb(head)) part.format = PartFormat::rdb;
    if (head.starts_with('*') || head.starts_with('#')) part.format = PartFormat::aof;
    if (allowance_ > 0) {
      --allowance_;
      part.pinned = std::move(file);
    }
  }

  FileSystem& files_;
  std::size_t allowance_;
  std::shared_ptr<const OwnNames> renamed_;
  std::unordered_map<std::string_view, const Part*> sealed_;
  std::vector<std::string> names_;
  bool is_archive_ = false;
  View view_;
};

}  // namespace

View pin_view(FileSystem& files, const Location& location, const PinOptions& options) {
  for (int attempts = 0; attempts < kMaxPinAttempts; ++attempts) {
    if (auto view = Pinner{files, location, options}.pin()) return std::move(*view);
  }
  throw Error(ErrorKind::failed, "is replaced faster than it can be read",
              {.file = location.manifest});
}

View pin_view_as(FileSystem& files, const Location& location, const Manifest& manifest) {
  return Pinner{files, location, {}}.pin_as(manifest);
}

}  // namespace aofkit
