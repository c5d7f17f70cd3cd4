#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/conf_includes.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kMaxConfSize = 4 * kMiB;
constexpr std::size_t kMaxConfFiles = 256;

/// Throws at once: a long run of includes is nearly always a file that includes itself.
void count_file(std::size_t& files_read, ByteCount& bytes_read, ByteCount size, const Path& path) {
  bytes_read += size;
  if (++files_read > kMaxConfFiles || bytes_read > kMaxConfSize) {
    throw Error(ErrorKind::failed, "its includes loop, or add up to more than 256 files or 4 MiB",
                {.file = path});
  }
}

class ConfReader {
 public:
  explicit ConfReader(FileSystem& files) : files_(files) {}

  void read(const Path& path, Directives& out) {
    const std::string bytes = read_small_file(files_, path, kMaxConfSize);
    count_file(files_read_, bytes_read_, bytes.size(), path);
    for (Directive& directive : parse_in(path, bytes)) {
      if (directive.name == "dir" && directive.arguments.size() == 1) {
        // A server changes to it at once, so that later relative paths start there.
        const Path dir = from_working_folder(directive.arguments.front(), path);
        is_dir_certain_ = is_dir_certain_ || Path{directive.arguments.front()}.is_absolute();
        directive.arguments.front() = dir.string();
        if (is_folder(files_, dir)) dir_ = dir;
      }
      if (directive.name != "include" || directive.arguments.size() != 1) {
        out.push_back(std::move(directive));
        continue;
      }
      for (const Path& included : expand(from_working_folder(directive.arguments.front(), path))) {
        read(included, out);
      }
    }
  }

  [[nodiscard]] bool is_dir_certain() const { return is_dir_certain_; }

 private:
  /// Where the server was started cannot be known; the file's own folder is the best guess.
  [[nodiscard]] Path from_working_folder(const Path& named, const Path& conf) const {
    return named.is_absolute() ? named : dir_.value_or(conf.parent_path()) / named;
  }

  static Directives parse_in(const Path& path, std::string_view bytes) {
    try {
      return parse_redis_conf(bytes);
    } catch (const Error& error) {
      throw Error(error.kind(), error.cause(), {.file = path, .line = error.context().line});
    }
  }

  std::vector<Path> expand(const Path& pattern) {
    if (pattern.string().find_first_of("*?[") == std::string::npos) return {pattern};
    const std::string last = pattern.filename().string();
    std::vector<Path> found;
    for (const Path& folder : expand(pattern.parent_path())) {
      for (const std::string& name : files_.list(folder)) {
        const bool hidden = name.starts_with('.') && !last.starts_with('.');
        if (!hidden && matches_glob(last, name)) found.push_back(folder / name);
      }
    }
    return found;
  }

  FileSystem& files_;
  std::optional<Path> dir_;
  bool is_dir_certain_ = false;
  std::size_t files_read_ = 0;
  ByteCount bytes_read_ = 0;
};

}  // namespace

WholeConf read_with_includes(FileSystem& files, const Path& path) {
  ConfReader reader{files};
  Directives directives;
  reader.read(path, directives);
  return {std::move(directives), reader.is_dir_certain()};
}

}  // namespace aofkit
