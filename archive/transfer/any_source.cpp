#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/transfer/any_source.h>
#include <aofkit/archive/transfer/unpacking.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr int kMostNestedTars = 3;

/// Also by its name, so that a damaged or empty one is not passed over.
bool may_be_data(const Path& file) {
  const std::string name = file.filename().string();
  if (name.ends_with(".rdb") || (contains(name, ".aof") && is_packed(file))) return true;
  const std::string head = unpacked_head(file);
  return is_tar(name, head) || parse_rdb_header(head);
}

class SourceOpener {
 public:
  SourceOpener(FileSystem& files, const Path& source, SourceOptions options)
      : files_(files),
        options_(std::move(options)),
        foreign_{.path = source, .is_packed = is_packed(source)},
        unpacker_(options_.history.store.ownership, options_.copy.progress, options_.history.warn) {
  }

  HistoryReader open() && {
    Path path = foreign_.path;
    for (int depth = 0; is_packed(path); ++depth) {
      if (depth == kMostNestedTars) {
        throw Error(ErrorKind::refused,
                    fmt::format("is packed more than {} times over", kMostNestedTars),
                    {.file = foreign_.path});
      }
      path = unpacked(path);
      if (is_folder(files_, path)) path = the_data_in(path);
    }
    const bool is_plain_folder = is_folder(files_, path) && cluster_logs_in(files_, path).empty() &&
                                 options_.history.names.appendfilename.empty() &&
                                 options_.history.names.appenddirname.empty();
    if (FoundShards found =
            is_plain_folder ? find_loose_shards(files_, path, options_.shards) : FoundShards{};
        !found.shards.empty()) {
      return open_shards(path, std::move(found));
    }
    if (!foreign_.is_packed) {
      return open_history(files_, path.string(), std::move(options_.history));
    }
    HistoryReader reader =
        is_folder(files_, path)
            ? open_history(files_, (is_store(path) ? "file://" : "") + path.string(),
                           options_.history)
            : HistoryReader{files_, as_data(path)};
    reader.stand_for(std::move(foreign_));
    return reader;
  }

 private:
  Path unpacked(const Path& packed) {
    const Path& folder = foreign_.unpacked.emplace_back(std::make_shared<PrivateFolder>())->path();
    const Path own = packed == "-" ? "standard input" : packed;
    options_.on_unpacked(folder, own);
    Path result = unpacker_.unpack(packed, folder);
    // A restore keeps the name of the AOF directory.
    if (is_folder(files_, result) && !aof_names_in(files_, result).empty()) {
      const Path aof_dir = location_in(folder).aof_dir;
      files_.rename(std::exchange(result, aof_dir), aof_dir, IfExists::fail);
    }
    options_.on_unpacked(result, own);
    return result;
  }

  /// Never as a redis.conf or a manifest, which would lead to other files.
  [[nodiscard]] Location as_data(const Path& file) const {
    if (role_of_file(files_, file) == FileRole::data) return locate(files_, file);
    throw Error(ErrorKind::damaged, "is neither a snapshot nor an AOF", {.file = file});
  }

  [[nodiscard]] bool is_store(const Path& folder) const {
    const std::vector<std::string> logs = cluster_logs_in(files_, folder);
    return is_folder(files_,
                     (logs.empty() ? folder : folder / logs.front()) / std::string{kStoreRoot});
  }

  [[nodiscard]] bool holds_data(const Path& folder) const {
    return is_store(folder) || !cluster_logs_in(files_, folder).empty() ||
           !aof_names_in(files_, folder).empty() || !aofs_under(files_, folder, {}).empty() ||
           is_regular_file(files_, location_in(folder).rdb_file) ||
           !find_loose_shards(files_, folder, Shards::and_snapshots).shards.empty();
  }

  void find_data(const Path& folder, std::vector<Path>& found) const {
    if (holds_data(folder)) return found.push_back(folder);
    const std::size_t before = found.size();
    for (const std::string& name : files_.list(folder)) {
      const Path path = folder / name;
      const FileInfo info = files_.info(path).value_or(FileInfo{});
      if (name.starts_with('.') || name.starts_with("temp-") || name == "__MACOSX" ||
          info.is_symlink) {
        continue;
      }
      if (info.kind == FileKind::folder) {
        find_data(path, found);
      } else if (may_be_data(path)) {
        found.push_back(path);
      }
    }
    if (found.size() > before + 1 &&
        find_loose_shards(files_, folder, options_.shards).shards.size() == found.size() - before) {
      found.resize(before);
      found.push_back(folder);
    }
  }

  /// A tar mostly has some folders above the data, as in var/lib/redis.
  [[nodiscard]] Path the_data_in(const Path& top) const {
    std::vector<Path> found;
    find_data(top, found);
    if (found.size() == 1) return found.front();
    if (found.empty()) {
      throw Error(ErrorKind::failed, "holds no snapshot and no AOF",
                  {.file = top, .advice = "see what it holds, with tar -tvf"});
    }
    throw Error(
        ErrorKind::usage,
        fmt::format("holds the data of {}, such as {} and {}", counted(found.size(), "server"),
                    found[0], found[1]),
        {.file = top,
         .advice =
             "unpack it, and name one; if they are shards, restore takes --merge or --nodes"});
  }

  HistoryReader open_shards(const Path& folder, FoundShards found) {
    for (const std::string& warning : found.warnings) options_.history.warn(warning);
    for (LooseShard& shard : found.shards) {
      const Path path =
          is_packed(shard.location.dir) ? unpacked(shard.location.dir) : shard.location.dir;
      shard.location = is_folder(files_, path) ? locate(files_, path) : as_data(path);
    }
    foreign_.shards = std::move(found.shards);
    foreign_.problems = std::move(found.problems);
    foreign_.join = [&files = files_, source = foreign_, options = options_,
                     joined = std::shared_ptr<PrivateFolder>{}]() mutable {
      if (!source.problems.empty()) {
        throw Error(
            ErrorKind::damaged, source.problems.front(),
            {.file = source.path, .advice = "for one shard alone, name its file or folder"});
      }
      if (!joined) {
        auto place = std::make_shared<PrivateFolder>();
        options.on_unpacked(place->path() / "joined", source.path);
        for (const std::string& warning :
             join_shards(files, source.shards, place->path() / "joined", options.copy)) {
          options.history.warn(warning);
        }
        joined = std::move(place);
      }
      Location location = location_in(joined->path() / "joined");
      location.arguments = shell_word(source.path.string());
      return location;
    };
    HistoryReader reader{files_, location_in(files_.resolve(folder))};
    reader.stand_for(std::move(foreign_));
    return reader;
  }

  FileSystem& files_;
  SourceOptions options_;
  ForeignSource foreign_;
  Unpacker unpacker_;
};

}  // namespace

HistoryReader open_any_source(FileSystem& files, const std::string& source, SourceOptions options) {
  if (is_store_url(source)) return open_history(files, source, std::move(options.history));
  return SourceOpener{files, source, std::move(options)}.open();
}

void require_changeable(FileSystem& files, const Path& source) {
  const std::string advice =
      "restore it first, and then name DEST: " + Remedy{Cure::restore, Operand{source}}.text();
  if (is_packed(source)) {
    throw Error(
        ErrorKind::usage, "is packed or piped, and this verb changes files in place",
        {.file = source, .advice = advice + "; if it is too damaged for that, unpack it yourself"});
  }
  if (!is_folder(files, source) || !cluster_logs_in(files, source).empty()) return;
  const FoundShards found = find_loose_shards(files, source, Shards::with_slot_map);
  if (found.shards.empty()) return;
  throw Error(
      ErrorKind::usage,
      "holds the shards of a cluster, and this verb changes the files of one server in place",
      {.file = source,
       .advice = fmt::format("name one of them, such as {}; or {} --merge",
                             found.shards.front().location.dir, advice)});
}

}  // namespace aofkit
