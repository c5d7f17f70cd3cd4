#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tests/support/scene.h"

namespace aofkit::testing {
namespace {

using CommandWords = std::vector<std::string>;

class ModelServer {
 public:
  /// Returns whether all of the file was sound.
  bool load(std::string_view bytes) {
    if (bytes.starts_with("REDIS") && !load_rdb(bytes)) return false;
    db_ = "0";
    std::optional<std::vector<CommandWords>> queued;
    while (!bytes.empty()) {
      const auto line = take_line(bytes);
      if (line && line->starts_with('#')) continue;
      const auto words = line ? take_words(*line, bytes) : std::nullopt;
      if (!words || (words->front() == "MULTI" && queued) ||
          (words->front() == "EXEC" && !queued)) {
        return false;
      }
      if (words->front() == "MULTI") {
        queued.emplace();
      } else if (words->front() == "EXEC") {
        for (const CommandWords& command : *queued) run(command);
        queued.reset();
      } else if (queued) {
        queued->push_back(*words);
      } else {
        run(*words);
      }
    }
    return !queued;
  }

  [[nodiscard]] std::string text() const {
    std::vector<std::string> pairs;
    pairs.reserve(keys_.size());
    for (const auto& [key, value] : keys_) pairs.push_back(fmt::format("{}={}", key, value));
    return fmt::format("{}", fmt::join(pairs, " "));
  }

 private:
  static std::optional<std::string_view> take_line(std::string_view& bytes) {
    const std::size_t end = bytes.find("\r\n");
    if (end == std::string_view::npos || bytes.find('\0') < end) return std::nullopt;
    return std::exchange(bytes, bytes.substr(end + 2)).substr(0, end);
  }

  static std::optional<CommandWords> take_words(std::string_view count, std::string_view& bytes) {
    CommandWords words(
        count.starts_with('*') ? parse_number<std::uint8_t>(count.substr(1)).value_or(0) : 0U);
    for (std::string& word : words) {
      const auto size = take_line(bytes);
      const auto value = take_line(bytes);
      if (!size || !value || *size != fmt::format("${}", value->size())) return std::nullopt;
      word = *value;
    }
    return words.empty() ? std::nullopt : std::optional{words};
  }

  /// Only what `rdb_file` and `rdb_string` write.
  bool load_rdb(std::string_view& bytes) {
    std::size_t at = std::min<std::size_t>(9, bytes.size());
    const auto take = [&] {
      const std::string_view text =
          at < bytes.size() ? bytes.substr(at + 1, static_cast<unsigned char>(bytes[at])) : "";
      at += 1 + text.size();
      return std::string{text};
    };
    // A dealt shard's also has its time, and says that it is database 0.
    if (bytes.substr(at).starts_with("\xfa\005ctime")) at = std::min(at + 18, bytes.size());
    if (bytes.substr(at).starts_with(std::string_view{"\xfe\0", 2})) at += 2;
    while (at < bytes.size() && bytes[at++] == '\0') {
      const std::string key = take();
      keys_["0/" + key] = take();
    }
    if (at < 10 || at > bytes.size()) return false;
    const std::string whole = rdb_file(bytes.substr(9, at - 10), bytes.substr(0, 9));
    const std::string unverified = whole.substr(0, at) + std::string(8, '\0');
    if (!bytes.starts_with(whole) && !bytes.starts_with(unverified)) return false;
    bytes.remove_prefix(whole.size());
    return true;
  }

  void run(const CommandWords& words) {
    if (words[0] == "SELECT") db_ = words.at(1);
    if (words[0] == "FLUSHALL") keys_.clear();
    if (words[0] == "SET") keys_[db_ + '/' + words.at(1)] = words.at(2);
    if (words[0] == "INCR") {
      std::string& value = keys_[db_ + '/' + words.at(1)];
      value = std::to_string(parse_number<int>(value).value_or(0) + 1);
    }
  }

  std::string db_;
  std::map<std::string, std::string> keys_;
};

}  // namespace

std::string dataset(const MemoryFileSystem& files, const Path& dir, bool cuts_torn_end) {
  const std::map<std::string, std::string> tree = files.tree(dir);
  const std::string folder = dir.string() + "/appendonlydir/";
  const std::string legacy = dir.string() + "/appendonly.aof";
  Manifest manifest;
  const auto text = tree.find(folder + "appendonly.aof.manifest");
  if (text != tree.end() && error_of([&] { manifest = parse_manifest(text->second); })) {
    return "refuses";
  }

  std::vector<std::string> paths;
  if (manifest.base) paths.push_back(folder + manifest.base->file);
  for (const Entry& incr : manifest.incrs) paths.push_back(folder + incr.file);
  const bool awaits_legacy =
      paths == std::vector{folder + "appendonly.aof"} && !tree.contains(paths.front());
  if (tree.contains(legacy) && (paths.empty() || awaits_legacy)) paths = {legacy};

  ModelServer server;
  for (const std::string& path : paths) {
    if (!tree.contains(path)) return "refuses";
    const bool may_be_torn = cuts_torn_end && path == paths.back() && path.ends_with(".incr.aof");
    if (!server.load(tree.at(path)) && !may_be_torn) return "refuses";
  }
  return server.text();
}

}  // namespace aofkit::testing
