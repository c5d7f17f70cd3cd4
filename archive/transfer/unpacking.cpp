#include <algorithm>
#include <array>
#include <map>

#include <archive.h>
#include <archive_entry.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/archive/transfer/unpacking.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

constexpr std::size_t kTarBlockSize = 512;
constexpr std::size_t kMostTarEntries = 100'000;
constexpr std::size_t kDeepestTarPath = 64;
constexpr int kMostCompressions = 3;

/// The oldest tars have no magic, so this goes by the sum that each header has of its own bytes.
bool starts_like_tar(std::string_view head) {
  constexpr std::size_t kSumAt = 148;
  constexpr std::size_t kSumSize = 8;
  if (head.size() < kTarBlockSize) return false;
  const std::string_view field = head.substr(kSumAt, kSumSize);
  unsigned sum = kSumSize * ' ';
  for (const char byte : head.substr(0, kTarBlockSize)) sum += static_cast<unsigned char>(byte);
  for (const char byte : field) sum -= static_cast<unsigned char>(byte);
  return parse_number<unsigned>(trimmed(field.substr(0, field.find('\0'))), 8) == sum;
}

/// From the tar's top, with no `.` or `..` left. Nothing if it leads above that.
std::optional<Path> path_inside(const Path& start, std::string_view text) {
  Path path = start;
  for (const std::string_view step : split(text, '/')) {
    if (step == ".." && path.empty()) return std::nullopt;
    if (step == "..") {
      path = path.parent_path();
    } else if (!step.empty() && step != ".") {
      path /= std::string{step};
    }
  }
  return path;
}

bool is_named_like_data(const Path& path) {
  const std::string name = path.filename().string();
  return contains(name, "appendonly") || contains(name, ".aof") || contains(name, ".rdb");
}

}  // namespace

/// One file that is being written.
class Unpacker::Output {
 public:
  Output(Unpacker& unpacker, const Path& path)
      : unpacker_(unpacker), file_(local_file_system().create(path, unpacker.ownership_)) {}

  void write(Offset at, std::string_view bytes) {
    grow_to(at + bytes.size());
    // Zeros stay a hole, so that a file of them fills no disk before it is refused.
    if (bytes.find_first_not_of('\0') == std::string_view::npos) return;
    try {
      file_->write_at(at, bytes);
    } catch (const Error& error) {
      if (!is_full_disk(error)) throw;
      throw Error(ErrorKind::failed, "cannot be unpacked, since the disk of TMPDIR is full",
                  {.file = unpacker_.name_, .advice = "set TMPDIR to a folder with more room"});
    }
  }

  [[nodiscard]] Offset end() const { return end_; }

  /// Which of a snapshot and an AOF is newer goes by their times.
  void finish(Offset end, std::optional<Instant> time) {
    grow_to(end);
    file_->truncate(end_);
    if (!time) return;
    const std::int64_t milliseconds = std::max<std::int64_t>(time->time_since_epoch().count(), 0);
    const timespec stamp{milliseconds / 1000, milliseconds % 1000 * 1'000'000};
    ::utimensat(AT_FDCWD, file_->path().c_str(), std::array{stamp, stamp}.data(), 0);
  }

 private:
  void grow_to(Offset end) {
    if (end > end_) unpacker_.count(end - std::exchange(end_, end));
  }

  Unpacker& unpacker_;
  std::unique_ptr<File> file_;
  Offset end_;
};

/// libarchive only parses. The files are made here, and the links last, so none is written through.
class Unpacker::TarReader {
 public:
  TarReader(Unpacker& unpacker, ByteStream bytes, Path top)
      : unpacker_(unpacker), bytes_(std::move(bytes)), top_(std::move(top)) {
    if (!tar_) throw std::bad_alloc{};
    archive_read_support_format_tar(tar_.get());
    require_ok(archive_read_open(tar_.get(), this, nullptr, supply, nullptr));
  }

  void run() && {
    make_folder(top_);
    archive_entry* entry = nullptr;
    for (std::size_t count = 1; require_ok(archive_read_next_header(tar_.get(), &entry)); ++count) {
      if (count > kMostTarEntries) {
        refuse(fmt::format("holds more than {} entries", kMostTarEntries));
      }
      take(entry);
    }
    // libarchive takes a tar that stops between two entries for a whole one.
    if (archive_filter_bytes(tar_.get(), 0) == archive_read_header_position(tar_.get())) {
      throw_damaged("it is cut short");
    }
    // A compressor's checksum comes after all of it.
    const auto unread = static_cast<std::size_t>(supplied_ - archive_filter_bytes(tar_.get(), 0));
    for (std::string_view rest =
             unread > 0 ? last_.substr(last_.size() - std::min(unread, last_.size())) : bytes_();
         !rest.empty(); rest = bytes_()) {
      unpacker_.count(rest.size());
      if (rest.find_first_not_of('\0') != std::string_view::npos) {
        throw_damaged("data follows its end");
      }
    }
    make_links();
  }

 private:
  struct Link {
    std::string text;
    std::optional<Path> target;
  };

  static la_ssize_t supply(archive* /*tar*/, void* self, const void** buffer) {
    auto& reader = *static_cast<TarReader*>(self);
    try {
      const std::string_view bytes = reader.last_ = reader.bytes_();
      reader.supplied_ += std::ssize(bytes);
      if (!reader.is_in_file_) reader.unpacker_.count(bytes.size());
      *buffer = bytes.data();
      return std::ssize(bytes);
    } catch (...) {
      reader.failure_ = std::current_exception();
      return ARCHIVE_FATAL;
    }
  }

  [[noreturn]] void throw_damaged(const std::string& cause) const {
    throw Error(ErrorKind::damaged, "is a damaged tar: " + printable(cause),
                {.file = unpacker_.name_,
                 .advice = "take another copy; or unpack it yourself, and check what comes out"});
  }

  [[noreturn]] void refuse(const std::string& cause) const {
    throw Error(ErrorKind::refused, cause,
                {.file = unpacker_.name_,
                 .advice = "if you trust it, unpack it yourself, and name the result"});
  }

  /// False at an end. A warning is of a name that is not in this machine's encoding.
  bool require_ok(int result) const {
    if (failure_) std::rethrow_exception(failure_);
    if (result == ARCHIVE_OK || result == ARCHIVE_WARN || result == ARCHIVE_EOF) {
      return result != ARCHIVE_EOF;
    }
    const char* const said = archive_error_string(tar_.get());
    throw_damaged(said != nullptr ? said : "it cannot be read");
  }

  void make_folder(const Path& path) {
    if (is_folder(files_, path)) return;
    if (path != top_) make_folder(path.parent_path());
    if (files_.info(path)) {
      throw_damaged(fmt::format("{} is both a file and a folder", path.filename()));
    }
    if (++folders_ > kMostTarEntries) {
      refuse(fmt::format("holds more than {} folders", kMostTarEntries));
    }
    files_.create_folder(path, unpacker_.ownership_.for_folder());
  }

  void take(archive_entry* entry) {
    const char* const named = archive_entry_pathname(entry);
    if (named == nullptr) throw_damaged("an entry has no name");
    const auto steps = split(named, '/');
    if (std::ranges::count(steps, "..") > 0) {
      refuse(fmt::format("holds {}, which may lead outside of it", config_word(named)));
    }
    if (steps.size() > kDeepestTarPath) {
      refuse(fmt::format("holds a path of more than {} steps", kDeepestTarPath));
    }
    // As with tar itself, an absolute path starts at the top.
    const Path inside = path_inside({}, named).value_or(Path{});
    if (inside.empty()) return;
    const Path path = top_ / inside;
    links_.erase(inside);
    if (archive_entry_filetype(entry) == AE_IFDIR) return make_folder(path);
    make_folder(path.parent_path());
    if (is_folder(files_, path)) {
      throw_damaged(fmt::format("{} is both a file and a folder", inside));
    }
    files_.remove(path);
    if (const char* const hard = archive_entry_hardlink(entry)) {
      links_[inside] = {hard, path_inside({}, hard)};
    } else if (const char* const soft = archive_entry_symlink(entry)) {
      links_[inside] = {soft,
                        *soft == '/' ? std::nullopt : path_inside(inside.parent_path(), soft)};
    } else if (archive_entry_filetype(entry) == AE_IFREG && !is_settings(inside)) {
      is_in_file_ = true;
      take_file(entry, path);
      is_in_file_ = false;
    }
  }

  /// A redis.conf names other files, and so is never unpacked.
  static bool is_settings(const Path& path) {
    return path.extension() == ".conf" && !path.filename().string().starts_with("nodes");
  }

  void take_file(archive_entry* entry, const Path& path) {
    constexpr std::int64_t kLatestSecond = std::int64_t{1} << 40U;
    Output out{unpacker_, path};
    const void* bytes = nullptr;
    std::size_t size = 0;
    for (la_int64_t at = 0; require_ok(archive_read_data_block(tar_.get(), &bytes, &size, &at));) {
      if (at < 0) throw_damaged("a file has a hole at no place");
      out.write(Offset{static_cast<ByteCount>(at)}, {static_cast<const char*>(bytes), size});
    }
    out.finish(Offset{static_cast<ByteCount>(std::max<la_int64_t>(archive_entry_size(entry), 0))},
               unix_time(std::clamp<std::int64_t>(archive_entry_mtime(entry), 0, kLatestSecond)) +
                   Duration{archive_entry_mtime_nsec(entry) / 1'000'000});
  }

  /// Only to what has been unpacked, and to no folder that holds the link.
  void make_links() {
    std::vector<std::pair<Path, Path>> sound;
    for (const auto& [inside, link] : links_) {
      if (link.target && files_.info(top_ / *link.target) && !files_.info(top_ / inside) &&
          !is_within(top_ / inside, top_ / *link.target)) {
        sound.emplace_back(top_ / inside, top_ / *link.target);
        continue;
      }
      const std::string cause = fmt::format("its {} is a link to {}, which it does not hold",
                                            inside, config_word(link.text));
      if (is_named_like_data(inside)) {
        throw Error(
            ErrorKind::refused, cause,
            {.file = unpacker_.name_, .advice = "make the tar with -h, which follows links"});
      }
      if (!is_settings(inside)) {
        unpacker_.warn_(fmt::format("{}: {}; that is left out", unpacker_.name_, cause));
      }
    }
    for (const auto& [path, target] : sound) {
      if ((is_folder(files_, target) ? ::symlink : ::link)(target.c_str(), path.c_str()) != 0) {
        throw Error::from_errno(errno, "link", path);
      }
    }
  }

  Unpacker& unpacker_;
  FileSystem& files_ = local_file_system();
  ByteStream bytes_;
  Path top_;
  std::exception_ptr failure_;
  std::string_view last_;
  la_int64_t supplied_ = 0;
  bool is_in_file_ =
      false;  // Otherwise what is read counts toward the limit, though it is not kept.
  std::size_t folders_ = 0;
  std::map<Path, Link> links_;
  std::unique_ptr<archive, decltype(&archive_read_free)> tar_{archive_read_new(),
                                                              archive_read_free};
};

bool is_named_as_packed(std::string_view name) {
  constexpr std::array kEndings{".gz",  ".tgz", ".zst", ".zstd", ".tzst",
                                ".tar", ".xz",  ".bz2", ".lz4",  ".zip"};
  const std::string lower = lower_case(name);
  return std::ranges::any_of(kEndings,
                             [&lower](const char* ending) { return lower.ends_with(ending); });
}

bool is_tar(std::string_view name, std::string_view head) {
  const std::string lower = lower_case(name);
  return (is_named_as_packed(name) &&
          (contains(lower, ".tar") || lower.ends_with(".tgz") || lower.ends_with(".tzst"))) ||
         starts_like_tar(head);
}

bool is_packed(const Path& path) {
  if (path == "-") return true;
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0) return false;
  if (!S_ISREG(status.st_mode)) return S_ISFIFO(status.st_mode);
  // What a failed download leaves has only its name, and must not pass for an empty AOF.
  if (status.st_size == 0) return is_named_as_packed(path.filename().string());
  std::string head;
  try_quietly([&] {
    head = read_bytes(*open_existing(local_file_system(), path), Offset{0}, kTarBlockSize);
  });
  return starts_compressed(head) || starts_like_tar(head);
}

std::string unpacked_head(const Path& path) {
  std::string head;
  try_quietly([&] {
    ByteStream bytes = decompressed(bytes_of_file(path, {}), path);
    head = peek(bytes, kTarBlockSize);
  });
  return head;
}

Unpacker::Unpacker(Ownership ownership, Progress progress, Warn warn, ByteCount allowance)
    : ownership_(ownership),
      progress_(std::move(progress)),
      warn_(std::move(warn)),
      allowance_(allowance) {}

void Unpacker::count(ByteCount unpacked) {
  const ByteCount limit = std::max(allowance_, packed_ * kMostUnpackedRatio);
  if (unpacked <= limit - unpacked_) {
    unpacked_ += unpacked;
    return;
  }
  throw Error(
      ErrorKind::refused,
      fmt::format("unpacks past the limit, to more than {} and more than {} times its size",
                  format_size(allowance_), kMostUnpackedRatio),
      {.file = name_, .advice = "if you trust it, unpack it yourself, and name the result"});
}

Path Unpacker::unpack(const Path& packed, const Path& folder) {
  const auto info = packed == "-" ? std::nullopt : local_file_system().info(packed);
  const bool has_time = info && info->kind == FileKind::regular;
  return unpack(bytes_of_file(packed, progress_), packed,
                has_time ? std::optional{info->modified} : std::nullopt, folder);
}

Path Unpacker::unpack(ByteStream bytes, const Path& name, std::optional<Instant> time,
                      const Path& folder) {
  const bool is_outermost =
      std::ranges::none_of(folders_, [&name](const Path& own) { return is_within(name, own); });
  name_ = name == "-" ? "standard input" : name;
  folders_.push_back(folder);
  bytes = [this, is_outermost, packed = std::move(bytes)] {
    const std::string_view piece = packed();
    if (is_outermost) packed_ += piece.size();
    return piece;
  };
  for (int layers = 0; starts_compressed(peek(bytes, kTarBlockSize)); ++layers) {
    if (layers == kMostCompressions) {
      throw Error(ErrorKind::refused,
                  fmt::format("is compressed more than {} times over", kMostCompressions),
                  {.file = name_});
    }
    // What one layer gives may come to nothing in the next, and must meet the limit all the same.
    if (layers > 0) {
      bytes = [this, inner = std::move(bytes)] {
        const std::string_view piece = inner();
        count(piece.size());
        return piece;
      };
    }
    bytes = decompressed(std::move(bytes), name_);
  }
  const std::string head = peek(bytes, kTarBlockSize);
  if (head.empty()) {
    throw Error(ErrorKind::failed, "holds no data at all",
                {.file = name_, .advice = "see whether the command that wrote it has failed"});
  }
  if (!starts_like_tar(head)) return unpack_file(bytes, time, folder);
  Path top = folder / "unpacked";
  TarReader{*this, std::move(bytes), top}.run();
  return top;
}

/// Its name is that of its kind, since a restore keeps the name, and a server looks for that.
Path Unpacker::unpack_file(const ByteStream& bytes, std::optional<Instant> time,
                           const Path& folder) {
  FileSystem& files = local_file_system();
  const std::string stem = name_.stem().string();
  const std::string own = name_.filename().string();
  const Path path = folder / (contains(own, ".aof") ? "unpacked.aof" : "unpacked");
  Output out{*this, path};
  for (std::string_view piece = bytes(); !piece.empty(); piece = bytes()) {
    out.write(out.end(), piece);
  }
  out.finish(out.end(), time);
  const bool is_snapshot =
      is_snapshot_by_content(files, path) || (contains(own, ".rdb") && !contains(own, ".aof"));
  Path named = folder / std::string{is_snapshot ? "dump.rdb" : kDefaultAofName};
  // An incr must not pass for all of the data.
  for (const std::string& name : {stem, own}) {
    const auto part = parse_part_name(name);
    if (part && part->type == PartType::incr) named = folder / name;
  }
  files.rename(path, named, IfExists::fail);
  return named;
}

}  // namespace aofkit
