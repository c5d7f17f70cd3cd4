#include <algorithm>
#include <cerrno>
#include <cstdio>

#include <boost/filesystem/operations.hpp>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <aofkit/aofdir/io/local_file.h>
#include <aofkit/aofdir/io/local_processes.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

Placement local_placement(const Path& path) {
  struct statvfs volume {};
  struct statx entry {};
  return {
      .is_read_only = ::statvfs(path.c_str(), &volume) == 0 && (volume.f_flag & ST_RDONLY) != 0,
      .is_mount_point = ::statx(AT_FDCWD, path.c_str(), 0, 0, &entry) == 0 &&
                        (entry.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0,
      .may_write = ::faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0 || errno != EACCES};
}

bool means_absent(int error) { return error == ENOENT || error == ENOTDIR; }

Descriptor open_or_throw(const Path& path, int flags, std::string_view action) {
  Descriptor descriptor{
      uninterrupted([&] { return ::open(path.c_str(), flags | O_CLOEXEC, 0600); })};
  if (!descriptor) throw Error::from_errno(errno, action, path);
  return descriptor;
}

/// Only root can give a file away, and some file systems have no owners or modes at all.
void apply_ownership(const Descriptor& descriptor, const Path& path, Ownership ownership) {
  const auto changed = [&path](int result, std::string_view action) {
    if (result != 0 && errno != EPERM && errno != EINVAL && errno != ENOTSUP && errno != ENOSYS) {
      throw Error::from_errno(errno, action, path);
    }
    return result == 0;
  };
  changed(::fchmod(descriptor.get(), ownership.mode), "set the mode");
  if (!changed(::fchown(descriptor.get(), ownership.user, ownership.group), "set the owner")) {
    changed(::fchown(descriptor.get(), static_cast<uid_t>(-1), ownership.group), "set the group");
  }
}

class LocalLock final : public FolderLock {
 public:
  explicit LocalLock(Descriptor descriptor) : descriptor_(std::move(descriptor)) {}
  // A child that has forked but not yet started its program would keep the lock alive.
  ~LocalLock() override { ::flock(descriptor_.get(), LOCK_UN); }

 private:
  Descriptor descriptor_;
};

class LocalFileSystem final : public FileSystem {
 public:
  std::optional<FileInfo> info(const Path& path) override {
    struct stat status {};
    if (::lstat(path.c_str(), &status) != 0) {
      if (means_absent(errno)) return std::nullopt;
      throw Error::from_errno(errno, "stat", path);
    }
    const bool is_symlink = S_ISLNK(status.st_mode);
    if (struct stat target{}; is_symlink && ::stat(path.c_str(), &target) == 0) status = target;
    FileInfo found = info_from_stat(status);
    found.is_symlink = is_symlink;
    return found;
  }

  std::vector<std::string> list(const Path& folder) override {
    std::vector<std::string> names;
    boost::system::error_code error;
    for (boost::filesystem::directory_iterator entry{folder, error};
         !error && entry != boost::filesystem::directory_iterator{}; entry.increment(error)) {
      names.push_back(entry->path().filename().string());
    }
    if (error && !means_absent(error.value())) {
      throw Error::from_errno(error.value(), "list", folder);
    }
    std::ranges::sort(names);
    return names;
  }

  Path resolve(const Path& path) override {
    boost::system::error_code error;
    Path whole = boost::filesystem::absolute(path, error);
    if (!error) whole = boost::filesystem::weakly_canonical(whole, error);
    if (error) throw Error::from_errno(error.value(), "resolve", path);
    while (whole.filename_is_dot()) whole = whole.parent_path();
    return whole;
  }

  ByteCount free_space(const Path& folder) override {
    boost::system::error_code error;
    const auto space = boost::filesystem::space(folder, error);
    if (error) throw Error::from_errno(error.value(), "measure the free space", folder);
    return space.available;
  }

  std::size_t open_file_allowance() override {
    rlimit limit{};
    // A writer holds up to four views at once, and needs descriptors of its own.
    return ::getrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur / 6 : 0;
  }

  std::unique_ptr<File> open_to_read(const Path& path) override {
    struct stat status {};
    // Opening a FIFO or a device could block for ever.
    if (::stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode)) {
      throw Error(ErrorKind::failed, "is not a regular file", {.file = path});
    }
    Descriptor descriptor{
        uninterrupted([&] { return ::open(path.c_str(), O_RDONLY | O_CLOEXEC); })};
    if (descriptor) return make_local_file(std::move(descriptor), path);
    if (means_absent(errno)) return nullptr;
    throw Error::from_errno(errno, "open", path);
  }

  std::unique_ptr<File> open_to_write(const Path& path) override {
    return make_local_file(open_or_throw(path, O_RDWR | O_NOFOLLOW, "open for writing"), path);
  }

  std::unique_ptr<File> create(const Path& path, Ownership ownership) override {
    Descriptor descriptor = open_or_throw(path, O_RDWR | O_CREAT | O_EXCL, "create");
    try {
      apply_ownership(descriptor, path, ownership);
    } catch (const Error&) {
      ::unlink(path.c_str());
      throw;
    }
    return make_local_file(std::move(descriptor), path);
  }

  void create_folder(const Path& path, Ownership ownership) override {
    if (::mkdir(path.c_str(), ownership.mode) != 0) throw Error::from_errno(errno, "create", path);
    apply_ownership(open_or_throw(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, "open"), path,
                    ownership);
  }

  void rename(const Path& from, const Path& to, IfExists if_exists) override {
    int result = 0;
    if (if_exists == IfExists::fail) {
      result = ::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), RENAME_NOREPLACE);
    }
    const bool flag_unsupported = result != 0 && (errno == EINVAL || errno == ENOSYS);
    if (if_exists == IfExists::replace || (flag_unsupported && !info(to))) {
      result = ::rename(from.c_str(), to.c_str());
    }
    if (const int error = errno; result != 0) {
      throw Error::from_errno(error, fmt::format("rename to {}", to), from);
    }
  }

  bool link(const Path& from, const Path& to) override {
    if (::link(from.c_str(), to.c_str()) == 0) return true;
    if (errno == EXDEV || errno == EPERM || errno == EMLINK || errno == ENOTSUP) return false;
    throw Error::from_errno(errno, "create a link", to);
  }

  void remove(const Path& path) override {
    if (std::remove(path.c_str()) != 0 && errno != ENOENT) {
      throw Error::from_errno(errno, "remove", path);
    }
  }

  void sync_folder(const Path& folder) override {
    const Descriptor descriptor = open_or_throw(folder, O_RDONLY | O_DIRECTORY, "open");
    // EINVAL: this file system has no such thing as a folder's sync.
    if (::fsync(descriptor.get()) != 0 && errno != EINVAL) {
      throw Error::from_errno(errno, "sync", folder);
    }
  }

  std::unique_ptr<FolderLock> try_lock(const Path& folder) override {
    Descriptor descriptor = open_or_throw(folder, O_RDONLY | O_DIRECTORY, "open");
    if (::flock(descriptor.get(), LOCK_EX | LOCK_NB) == 0) {
      return std::make_unique<LocalLock>(std::move(descriptor));
    }
    if (errno == EWOULDBLOCK) return nullptr;
    throw Error::from_errno(errno, "lock", folder);
  }

  Answer is_open(const Path& path, Access access) override {
    const auto file = info(path);
    return file && file->kind == FileKind::regular ? local_is_open(path, *file, access)
                                                   : Answer::no;
  }

  Placement placement(const Path& path) override { return local_placement(path); }

  std::vector<Process> processes_in(const Path& folder) override {
    const auto found = info(folder);
    return found ? local_processes_in(*found) : std::vector<Process>{};
  }
};

}  // namespace

FileSystem& local_file_system() {
  static LocalFileSystem files;
  return files;
}

}  // namespace aofkit
