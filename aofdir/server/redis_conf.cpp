#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/redis_conf.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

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
  std::size_t files_read_ = 0;
  ByteCount bytes_read_ = 0;
};

}  // namespace

Directives parse_redis_conf(std::string_view bytes) {
  Directives directives;
  for (const auto& [number, line] : setting_lines(bytes)) {
    const auto words = split_words(line);
    if (!words) {
      throw Error(ErrorKind::failed, "a quote is not closed, or does not end its word",
                  {.line = number});
    }
    if (words->empty()) continue;
    if (needs_quotes(words->front())) {
      throw Error(
          ErrorKind::failed,
          fmt::format("{} is not a directive: it holds a no-break space or another odd byte",
                      config_word(words->front().substr(0, 60))),
          {.line = number});
    }
    directives.push_back({lower_case(words->front()), {words->begin() + 1, words->end()}});
  }
  return directives;
}

Directives read_redis_conf(FileSystem& files, const Path& path) {
  Directives directives;
  ConfReader{files}.read(path, directives);
  return directives;
}

std::optional<std::string> setting(const Directives& directives, std::string_view name) {
  for (auto directive = directives.rbegin(); directive != directives.rend(); ++directive) {
    if (directive->name != name) continue;
    if (directive->arguments.size() == 1) return directive->arguments.front();
    throw Error(
        ErrorKind::failed,
        fmt::format("the setting '{}' takes one word, but has {}", name,
                    directive->arguments.size()),
        {.advice = "quote a value that has spaces, and put a comment on a line of its own"});
  }
  return std::nullopt;
}

Directives parse_server_arguments(const std::vector<std::string>& arguments) {
  Directives directives;
  for (const std::string& argument : arguments) {
    const bool has_dashes = argument.starts_with("--");
    const bool is_awaited = !directives.empty() && directives.back().arguments.empty();
    if (!has_dashes && !directives.empty() &&
        (is_awaited || argument.find(' ') == std::string::npos)) {
      directives.back().arguments.push_back(argument);
      continue;
    }
    const Directives parsed = parse_redis_conf(argument.substr(has_dashes ? 2 : 0));
    directives.insert(directives.end(), parsed.begin(), parsed.end());
  }
  return directives;
}

}  // namespace aofkit
