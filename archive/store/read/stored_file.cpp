#include <algorithm>
#include <atomic>

#include <aofkit/archive/store/read/stored_file.h>

namespace aofkit {
namespace {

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
  StoredFile(Path path, const FileInfo& info, const StoredPart& part, PieceCache& cache)
      : ReadOnlyFile(std::move(path), info), part_(part), cache_(cache) {}

  [[nodiscard]] std::size_t read_at(Offset at, std::span<char> buffer) const override {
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
    Offset begin;
    for (const Piece& piece : part_.pieces) {
      if (!piece.reach.is_known()) continue;
      if (piece.reach.stamp > time) return {begin, piece.end.at};
      begin = piece.end.at;
    }
    return {begin, part_.hole ? begin : Offset{part_.size}};
  }

  void expect_reads_until(Offset end) const override {
    if (part_.hole && end > (part_.pieces.empty() ? Offset{} : part_.pieces.back().end.at)) {
      throw Error{*part_.hole};
    }
    if (part_.want_of_key) throw Error{*part_.want_of_key};
    ahead_until_ = end;
  }

 private:
  const StoredPart& part_;
  PieceCache& cache_;
  mutable std::atomic<Offset> ahead_until_{Offset{part_.size}};
};

}  // namespace

void refuse_to_change_store(const Path& path) {
  throw Error(ErrorKind::refused, "is in a store, where nothing is changed", {.file = path});
}

std::unique_ptr<File> open_stored_part(Path path, const FileInfo& info, const StoredPart& part,
                                       PieceCache& cache) {
  return std::make_unique<StoredFile>(std::move(path), info, part, cache);
}

std::unique_ptr<File> open_text(Path path, const FileInfo& info, std::string text) {
  return std::make_unique<TextFile>(std::move(path), info, std::move(text));
}

}  // namespace aofkit
