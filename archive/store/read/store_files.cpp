#include <aofkit/archive/store/read/store_files.h>
#include <aofkit/archive/store/read/stored_file.h>

namespace aofkit {

StoreFiles::StoreFiles(FileSystem& local, const std::string& url, StoreAsArchive archive,
                       Ownership ownership, PieceCache::Fetch fetch)
    : local_(local),
      archive_(std::move(archive)),
      location_(location_in(url, archive_.names)),
      manifest_(write_manifest(archive_.manifest)),
      ownership_(ownership),
      cache_(std::move(fetch)) {}

bool StoreFiles::is_stored(const Path& path) const {
  return (path.string() + '/').starts_with(location_.dir.string() + '/');
}

FileSystem& StoreFiles::local_for(const Path& path) {
  if (is_stored(path)) refuse_to_change_store(path);
  return local_;
}

const StoredPart* StoreFiles::part_at(const Path& path) const {
  const auto found = archive_.parts.find(path.filename().string());
  return found != archive_.parts.end() && path == location_.aof_dir / found->first ? &found->second
                                                                                   : nullptr;
}

std::optional<FileInfo> StoreFiles::info(const Path& path) {
  if (!is_stored(path)) return local_.info(path);
  if (path == location_.dir || path == location_.aof_dir) {
    return FileInfo{.kind = FileKind::folder, .ownership = ownership_.for_folder()};
  }
  if (path == location_.manifest) {
    return FileInfo{.size = manifest_.size(), .ownership = ownership_};
  }
  const StoredPart* const part = part_at(path);
  if (part == nullptr) return std::nullopt;
  return FileInfo{.id = {0, std::hash<std::string>{}(path.string())},
                  .size = part->size,
                  .modified = part->modified,
                  .ownership = ownership_};
}

std::vector<std::string> StoreFiles::list(const Path& folder) {
  if (!is_stored(folder)) return local_.list(folder);
  if (folder == location_.dir) return {location_.aof_dir.filename().string()};
  if (folder != location_.aof_dir) return {};
  std::vector<std::string> names{location_.manifest.filename().string()};
  for (const auto& part : archive_.parts) names.push_back(part.first);
  std::ranges::sort(names);
  return names;
}

Path StoreFiles::resolve(const Path& path) { return is_stored(path) ? path : local_.resolve(path); }

std::unique_ptr<File> StoreFiles::open_to_read(const Path& path) {
  if (!is_stored(path)) return local_.open_to_read(path);
  if (path == location_.manifest) return open_text(path, *info(path), manifest_);
  const StoredPart* const part = part_at(path);
  return part == nullptr ? nullptr : open_stored_part(path, *info(path), *part, cache_);
}

Answer StoreFiles::is_open(const Path& path, Access access) {
  return is_stored(path) ? Answer::no : local_.is_open(path, access);
}

std::vector<Process> StoreFiles::processes_in(const Path& folder) {
  return is_stored(folder) ? std::vector<Process>{} : local_.processes_in(folder);
}

Placement StoreFiles::placement(const Path& path) {
  return is_stored(path) ? Placement{} : local_.placement(path);
}

}  // namespace aofkit
