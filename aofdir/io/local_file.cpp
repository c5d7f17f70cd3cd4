#include <fcntl.h>

#include <aofkit/aofdir/io/local_file.h>
#include <aofkit/core/error.h>

namespace aofkit {
namespace {

off_t to_off_t(Offset offset) { return static_cast<off_t>(offset.value()); }

class LocalFile final : public File {
 public:
  LocalFile(Descriptor descriptor, Path path)
      : descriptor_(std::move(descriptor)), path_(std::move(path)) {}

  [[nodiscard]] const Path& path() const override { return path_; }

  [[nodiscard]] FileInfo info() const override {
    struct stat status {};
    if (::fstat(descriptor_.get(), &status) != 0) fail("stat");
    return info_from_stat(status);
  }

  [[nodiscard]] std::size_t read_at(Offset at, std::span<char> buffer) const override {
    std::size_t done = 0;
    while (done < buffer.size()) {
      const ssize_t count = uninterrupted([&] {
        return ::pread(descriptor_.get(), &buffer[done], buffer.size() - done, to_off_t(at + done));
      });
      if (count < 0) fail("read");
      if (count == 0) break;
      done += static_cast<std::size_t>(count);
    }
    return done;
  }

  void write_at(Offset at, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t count = uninterrupted(
          [&] { return ::pwrite(descriptor_.get(), bytes.data(), bytes.size(), to_off_t(at)); });
      if (count == 0) errno = ENOSPC;
      if (count <= 0) fail("write");
      bytes.remove_prefix(static_cast<std::size_t>(count));
      at += static_cast<ByteCount>(count);
    }
  }

  void truncate(Offset end) override {
    if (uninterrupted([&] { return ::ftruncate(descriptor_.get(), to_off_t(end)); }) != 0) {
      fail("truncate");
    }
  }

  void sync() override {
    // A new file's owner and mode must be durable too; after that only the data changes.
    const bool first = !std::exchange(synced_before_, true);
    if ((first ? ::fsync(descriptor_.get()) : ::fdatasync(descriptor_.get())) != 0) fail("sync");
  }

  ByteCount copy_from(const File& source, Offset from, Offset to, ByteCount size) override {
    const auto* const local = dynamic_cast<const LocalFile*>(&source);
    if (local == nullptr) return 0;
    off_t in = to_off_t(from);
    off_t out = to_off_t(to);
    // This shares blocks where the file system has reflinks.
    const ssize_t count = uninterrupted([&] {
      return ::copy_file_range(local->descriptor_.get(), &in, descriptor_.get(), &out, size, 0);
    });
    if (count < 0 && (errno == EIO || errno == ENOSPC || errno == EDQUOT)) fail("copy into it");
    return count < 0 ? 0 : static_cast<ByteCount>(count);
  }

  void start_writeback(Offset from, ByteCount size) override {
    // Without a WAIT flag this leaves any error for `sync` to report.
    ::sync_file_range(descriptor_.get(), to_off_t(from), static_cast<off_t>(size),
                      SYNC_FILE_RANGE_WRITE);
  }

 private:
  [[noreturn]] void fail(std::string_view action) const {
    throw Error::from_errno(errno, action, path_);
  }

  Descriptor descriptor_;
  Path path_;
  bool synced_before_ = false;
};

FileKind kind_of(mode_t mode) {
  if (S_ISREG(mode)) return FileKind::regular;
  return S_ISDIR(mode) ? FileKind::folder : FileKind::other;
}

}  // namespace

FileInfo info_from_stat(const struct stat& status) {
  return {
      .kind = kind_of(status.st_mode),
      .id = {status.st_dev, status.st_ino},
      .size = static_cast<ByteCount>(status.st_size),
      .links = status.st_nlink,
      .modified = unix_time(status.st_mtim.tv_sec) + Duration{status.st_mtim.tv_nsec / 1'000'000},
      .ownership = {status.st_uid, status.st_gid, status.st_mode & 0777U}};
}

std::unique_ptr<File> make_local_file(Descriptor descriptor, Path path) {
  return std::make_unique<LocalFile>(std::move(descriptor), std::move(path));
}

}  // namespace aofkit
