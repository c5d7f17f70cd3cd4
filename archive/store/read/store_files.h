#pragma once

#include <deque>
#include <future>
#include <mutex>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/store/read/as_archive.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

struct PieceBytes {
  std::unique_ptr<char[]> buffer;
  std::size_t size = 0;

  [[nodiscard]] std::string_view view() const { return {buffer.get(), size}; }
};

/// The two pieces that were read last, and those that are being fetched ahead, each on a thread.
class PieceCache {
 public:
  using Fetch = std::function<PieceBytes(const StoredPart&, const Piece&)>;

  PieceCache(Fetch fetch, ByteCount memory_ahead)
      : fetch_(std::move(fetch)), memory_ahead_(memory_ahead) {}

  /// Also starts on the pieces after it that begin before `ahead_until`, as far as memory allows.
  /// The part must outlive the cache.
  std::shared_future<PieceBytes> piece_of(const StoredPart& part, std::size_t index,
                                          Offset ahead_until);

 private:
  struct Slot {
    const Piece* piece = nullptr;
    std::shared_future<PieceBytes> bytes;
  };

  Slot start(const StoredPart& part, const Piece& piece);

  Fetch fetch_;
  ByteCount memory_ahead_;
  std::mutex mutex_;
  Slot current_;
  Slot previous_;
  std::deque<Slot> ahead_;
};

/// The machine's files, and beside them a store as an archive that cannot be changed. So all that
/// reads an archive reads a store. The archive's paths start with the store's URL.
class StoreFiles final : public FileSystem {
 public:
  /// Gives a brief part all its pieces, before its first byte is read.
  using Complete = std::function<void(StoredPart&)>;

  StoreFiles(FileSystem& local, const std::string& url, StoreAsArchive archive, Ownership ownership,
             PieceCache::Fetch fetch, ByteCount memory_ahead = 0, Complete complete = {});

  [[nodiscard]] const Location& location() const { return location_; }
  [[nodiscard]] StoreAsArchive& archive() { return archive_; }

  std::optional<FileInfo> info(const Path& path) override;
  std::vector<std::string> list(const Path& folder) override;
  Path resolve(const Path& path) override;
  ByteCount free_space(const Path& folder) override { return local_for(folder).free_space(folder); }
  std::size_t open_file_allowance() override {
    return local_.open_file_allowance() + archive_.parts.size();
  }
  std::unique_ptr<File> open_to_read(const Path& path) override;
  std::unique_ptr<File> open_to_write(const Path& path) override {
    return local_for(path).open_to_write(path);
  }
  std::unique_ptr<File> create(const Path& path, Ownership ownership) override {
    return local_for(path).create(path, ownership);
  }
  void create_folder(const Path& path, Ownership ownership) override {
    local_for(path).create_folder(path, ownership);
  }
  void rename(const Path& from, const Path& to, IfExists if_exists) override {
    local_for(to).rename(from, to, if_exists);
  }
  bool link(const Path& from, const Path& to) override {
    return !is_stored(from) && local_for(to).link(from, to);
  }
  void remove(const Path& path) override { local_for(path).remove(path); }
  void sync_folder(const Path& folder) override { local_for(folder).sync_folder(folder); }
  std::unique_ptr<FolderLock> try_lock(const Path& folder) override {
    return local_for(folder).try_lock(folder);
  }
  Answer is_open(const Path& path, Access access) override;
  std::vector<Process> processes_in(const Path& folder) override;
  Placement placement(const Path& path) override;

 private:
  [[nodiscard]] bool is_stored(const Path& path) const;
  /// Throws for a path in the store.
  FileSystem& local_for(const Path& path);
  [[nodiscard]] const StoredPart* part_at(const Path& path) const;

  FileSystem& local_;
  StoreAsArchive archive_;
  Location location_;
  std::string manifest_;
  Ownership ownership_;
  Complete complete_;
  std::mutex completing_;
  PieceCache cache_;
};

/// Its generations are those of the order, and their parts cannot be read.
Chronology chronology_of(const ObjectStore& store, const GenerationOrder& order);

}  // namespace aofkit
