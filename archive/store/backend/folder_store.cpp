#include <mutex>
#include <set>

#include <unistd.h>

#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/store/backend/folder_store.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/guarded.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

class FolderStore final : public ObjectStore {
 public:
  FolderStore(FileSystem& files, std::string url, Path root)
      : files_(files), url_(std::move(url)), root_(std::move(root)) {}

  [[nodiscard]] const std::string& url() const override { return url_; }

  void put(const std::string& name, std::string_view bytes) override { write(name, bytes, 0640); }
  void put_secret(const std::string& name, std::string_view bytes) override {
    write(name, bytes, 0600);
  }

  std::optional<std::string> get(const std::string& name, ByteCount limit) override {
    return with_origin(Origin::store, [&]() -> std::optional<std::string> {
      const auto file = files_.open_to_read(root_ / name);
      if (!file) {
        require_root();
        return std::nullopt;
      }
      const ByteCount size = file->info().size;
      if (size > limit) {
        throw Error(ErrorKind::damaged, "is larger than such an object can be",
                    {.file = place_of(name)});
      }
      return read_bytes(*file, Offset{0}, size);
    });
  }

  void list(const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) override {
    with_origin(Origin::store, [&] {
      require_root();
      walk(prefix.substr(0, prefix.rfind('/') + 1), prefix,
           [&, is_first = true](const ListedObject& object) mutable {
             if (std::exchange(is_first, false)) note_seen(object.name);
             take(object);
           });
      require_root();
    });
  }

  bool lists(const std::string& name) override {
    return with_origin(Origin::store, [&] {
      const bool is_there = is_regular_file(files_, root_ / name);
      require_root();
      return is_there;
    });
  }

  std::vector<std::string> folders_in(const std::string& prefix,
                                      const std::string& after) override {
    return with_origin(Origin::store, [&] {
      require_root();
      const std::string parent = prefix.substr(0, prefix.rfind('/') + 1);
      std::vector<std::string> folders;
      for (const std::string& entry : files_.list(root_ / parent)) {
        const std::string name = parent + entry + '/';
        if (name.starts_with(prefix) && name > after && is_folder(files_, root_ / name) &&
            !first_of(name, 1).empty()) {
          folders.push_back(name);
        }
      }
      return folders;
    });
  }

  void expect_folder(const std::string& name) override {
    seen_.update(
        [&](Path& seen) { seen = (root_ / name).remove_trailing_separator().lexically_normal(); });
  }

  std::optional<std::string> remove(std::span<const std::string> names) override {
    std::set<Path> folders;
    try {
      for (const std::string& name : names) {
        files_.remove(root_ / name);
        folders.insert((root_ / name).parent_path());
      }
      for (const Path& folder : folders) settle(folder);
    } catch (Error& error) {
      const std::error_code& code = error.context().system;
      if (code == std::errc::permission_denied || code == std::errc::operation_not_permitted ||
          code == std::errc::read_only_file_system) {
        return error.what();
      }
      error.attribute_to(Origin::store);
      throw;
    }
    return std::nullopt;
  }

 private:
  void write(const std::string& name, std::string_view bytes, std::uint32_t mode) {
    with_origin(Origin::store, [&] {
      const Path path = root_ / name;
      const Ownership ownership = prepare(path.parent_path());
      StagedFile staged{files_,
                        path.parent_path() / (".partial-" + hex_of(random_bytes(8))),
                        {ownership.user, ownership.group, mode}};
      staged.append(bytes);
      staged.publish(path, IfExists::fail);
    });
  }

  /// A mount point is still there when its volume is not.
  void require_root() {
    if (files_.info(root_) && !is_folder(files_, root_)) {
      throw Error(ErrorKind::failed, "is not a folder", {.file = root_});
    }
    if (const Path seen = seen_.get(); !seen.empty() && !is_folder(files_, seen)) {
      throw StoreGone{seen};
    }
  }

  void note_seen(const std::string& name) {
    seen_.update([&](Path& seen) {
      if (seen.empty() && contains(name, "/")) seen = root_ / name.substr(0, name.find('/'));
    });
  }

  /// Returns the ownership that a new folder gets.
  Ownership prepare(const Path& folder) {
    const std::scoped_lock lock{mutex_};
    require_root();
    // What root ships must not lock out the user whose store it is.
    const Ownership above = nearest_ownership(files_, root_);
    const Ownership ownership = ::geteuid() == 0 ? Ownership{above.user, above.group, 0750}
                                                 : Ownership{::geteuid(), ::getegid(), 0750};
    if (folder != last_folder_ || !is_folder(files_, folder)) {
      // A run that was killed may have made any of them, and not synced.
      Path step = root_;
      if (last_folder_.empty() || !is_folder(files_, root_)) {
        create_folders(files_, root_, ownership);
      }
      for (const Path& name : folder.lexically_relative(root_)) {
        if (!is_folder(files_, step /= name)) files_.create_folder(step, ownership);
        files_.sync_folder(step.parent_path());
      }
    }
    note_seen(folder.lexically_relative(root_).string() + '/');
    last_folder_ = folder;
    return ownership;
  }

  void walk(const std::string& folder, const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) {
    for (const std::string& entry : files_.list(root_ / folder)) {
      const std::string name = folder + entry;
      const auto info = name.starts_with(prefix) ? files_.info(root_ / name) : std::nullopt;
      if (info && info->kind == FileKind::regular) take({name, info->size, info->modified});
      if (info && info->kind == FileKind::folder && (!info->is_symlink || folder.empty())) {
        walk(name + '/', prefix, take);
      }
    }
  }

  /// Makes its removals durable, and takes it away if that leaves it empty.
  void settle(const Path& folder) {
    if (!is_folder(files_, folder)) return;
    files_.sync_folder(folder);
    if (folder.parent_path() != root_ && folder != root_ &&
        try_quietly([&] { files_.remove(folder); })) {
      settle(folder.parent_path());
    }
  }

  FileSystem& files_;
  std::string url_;
  Path root_;
  Guarded<Path> seen_;  // A folder that was there, and so must be.
  std::mutex mutex_;
  Path last_folder_;
};

}  // namespace

std::unique_ptr<ObjectStore> make_folder_store(FileSystem& files, std::string url, Path root) {
  return std::make_unique<FolderStore>(files, std::move(url), std::move(root));
}

}  // namespace aofkit
