#include <algorithm>
#include <atomic>

#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/archive/store/read/store_files.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostAhead = 8;

[[noreturn]] void refuse_to_change_store(const Path& path);

template <class Interface>
class ReadOnlyFile : public Interface {
 public:
  ReadOnlyFile(Path path, const FileInfo& info) : path_(std::move(path)), info_(info) {}

  [[nodiscard]] const Path& path() const override { return path_; }
  [[nodiscard]] FileInfo info() const override { return info_; }
  void write_at(Offset /*at*/, std::string_view /*bytes*/) override {
    refuse_to_change_store(path_);
  }
  void truncate(Offset /*end*/) override { refuse_to_change_store(path_); }
  void sync() override {}
  ByteCount copy_from(const File& /*source*/, Offset /*from*/, Offset /*to*/,
                      ByteCount /*size*/) override {
    refuse_to_change_store(path_);
  }
  void start_writeback(Offset /*from*/, ByteCount /*size*/) override {}

 private:
  Path path_;
  FileInfo info_;
};

class TextFile final : public ReadOnlyFile<File> {
 public:
  TextFile(Path path, const FileInfo& info, std::string text)
      : ReadOnlyFile(std::move(path), info), text_(std::move(text)) {}

  [[nodiscard]] std::size_t read_at(Offset at, std::span<char> buffer) const override {
    return text_.copy(buffer.data(), buffer.size(), std::min<ByteCount>(at.value(), text_.size()));
  }

 private:
  std::string text_;
};

class StoredFile final : public ReadOnlyFile<RemoteFile> {
 public:
  StoredFile(Path path, const FileInfo& info, const StoredPart& part, PieceCache& cache,
             std::function<void()> complete)
      : ReadOnlyFile(std::move(path), info),
        part_(part),
        cache_(cache),
        complete_(std::move(complete)) {}

  [[nodiscard]] std::size_t read_at(Offset at, std::span<char> buffer) const override {
    complete_();
    // A look at a file's first bytes is no sign that the rest will be read.
    const bool is_a_glance =
        at == Offset{} && buffer.size() < 64 * kKiB && buffer.size() < part_.size;
    std::size_t done = 0;
    while (done < buffer.size() && (at + done).value() < part_.size) {
      const auto piece = std::ranges::upper_bound(part_.pieces, at + done, {},
                                                  [](const Piece& each) { return each.end.at; });
      if (piece == part_.pieces.end()) throw Error{part_.hole.value()};
      const auto bytes =
          cache_.piece_of(part_, static_cast<std::size_t>(piece - part_.pieces.begin()),
                          is_a_glance ? Offset{} : ahead_until_.load());
      done += bytes.get().view().copy(buffer.data() + done, buffer.size() - done,
                                      at + done - piece->begin.at);
    }
    return done;
  }

  [[nodiscard]] std::string rdb_header() const override { return part_.rdb_header; }

  [[nodiscard]] Span span_around(UnixTime time) const override {
    complete_();
    Offset begin;
    for (const Piece& piece : part_.pieces) {
      if (!piece.reach.is_known()) continue;
      if (piece.reach.stamp > time) return {begin, piece.end.at};
      begin = piece.end.at;
    }
    return {begin, part_.hole ? begin : Offset{part_.size}};
  }

  void expect_reads_until(Offset end) const override {
    complete_();
    if (part_.hole && end > (part_.pieces.empty() ? Offset{} : part_.pieces.back().end.at)) {
      throw Error{*part_.hole};
    }
    if (part_.want_of_key) throw Error{*part_.want_of_key};
    ahead_until_ = end;
  }

 private:
  const StoredPart& part_;
  PieceCache& cache_;
  std::function<void()> complete_;
  mutable std::atomic<Offset> ahead_until_{Offset{part_.size}};
};

void refuse_to_change_store(const Path& path) {
  throw Error(ErrorKind::refused, "is in a store, where nothing is changed", {.file = path});
}

/// Bytes in memory, as a file to read.
std::unique_ptr<File> open_text(Path path, const FileInfo& info, std::string text) {
  return std::make_unique<TextFile>(std::move(path), info, std::move(text));
}

}  // namespace

PieceCache::Slot PieceCache::start(const StoredPart& part, const Piece& piece) {
  return {&piece,
          std::async(std::launch::async, [this, &part, &piece] { return fetch_(part, piece); })};
}

std::shared_future<PieceBytes> PieceCache::piece_of(const StoredPart& part, std::size_t index,
                                                    Offset ahead_until) {
  const std::scoped_lock lock{mutex_};
  const Piece& wanted = part.pieces[index];
  if (previous_.piece == &wanted) return previous_.bytes;
  if (current_.piece != &wanted) {
    previous_ = std::move(current_);
    while (!ahead_.empty() && ahead_.front().piece != &wanted) ahead_.pop_front();
    if (ahead_.empty()) ahead_.push_back(start(part, wanted));
    current_ = std::move(ahead_.front());
    ahead_.pop_front();
  }
  const bool has_arrived = current_.bytes.wait_for(Duration{}) == std::future_status::ready;
  ByteCount memory = has_arrived ? 0 : wanted.stored_size;
  for (std::size_t count = 0; count < kMostAhead && index + 1 + count < part.pieces.size();
       ++count) {
    const Piece& next = part.pieces[index + 1 + count];
    memory += next.span().size() + next.stored_size;
    if (next.begin.at >= ahead_until || memory > memory_ahead_) break;
    if (count == ahead_.size()) ahead_.push_back(start(part, next));
  }
  return current_.bytes;
}

StoreFiles::StoreFiles(FileSystem& local, const std::string& url, StoreAsArchive archive,
                       Ownership ownership, PieceCache::Fetch fetch, ByteCount memory_ahead,
                       Complete complete)
    : local_(local),
      archive_(std::move(archive)),
      location_(location_in(url, archive_.names)),
      manifest_(write_manifest(archive_.manifest)),
      ownership_(ownership),
      complete_(std::move(complete)),
      cache_(std::move(fetch), memory_ahead) {}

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
  if (part == nullptr) return nullptr;
  StoredPart& own = archive_.parts.at(path.filename().string());
  return std::make_unique<StoredFile>(path, *info(path), own, cache_, [this, &own] {
    const std::scoped_lock lock{completing_};
    if (own.brief_of && complete_) complete_(own);
  });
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

Chronology chronology_of(const ObjectStore& store, const GenerationOrder& order) {
  if (order.generations.empty()) return {};
  StoreFiles files{local_file_system(),
                   store.url(),
                   as_archive(store, order),
                   {},
                   [](const StoredPart& /*part*/, const Piece& /*piece*/) -> PieceBytes {
                     throw Error(ErrorKind::failed, "a store's writer reads no piece");
                   }};
  Chronology chronology = chronology_of(View::pin(files, files.location()));
  for (PartList& parts : chronology.generations) {
    for (Part& part : parts) part.pinned.reset();
  }
  return chronology;
}

}  // namespace aofkit
