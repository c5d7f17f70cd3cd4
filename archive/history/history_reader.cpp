#include <set>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/history/history_reader.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

/// None unless the store is a cluster's.
std::vector<std::string> cluster_logs_in(ObjectStore& store, const HistoryOptions& options) {
  std::vector<std::string> logs = store.folders_in(std::string{kLogPrefix}, "");
  for (std::string& log : logs) log.pop_back();
  std::erase_if(logs, [](const std::string& log) { return !Share::of_log(log); });
  std::ranges::sort(logs);
  if (logs.empty() || store.first_of(std::string{kAnyStoreRoot}, 1).empty()) return logs;
  const auto last_shipped = [&store](std::string_view prefix) {
    Instant newest;
    store.list(std::string{prefix}, [&newest](const ListedObject& object) {
      newest = std::max(newest, object.modified);
    });
    return newest;
  };
  const bool is_single_server = last_shipped(kAnyStoreRoot) > last_shipped(kLogPrefix);
  options.warn(
      fmt::format("both a cluster and a single server were shipped to {}; this is the {}, which "
                  "was shipped last",
                  Path{store.url()}, is_single_server ? "single server" : "cluster"));
  if (is_single_server) logs.clear();
  return logs;
}

/// Each of these would pass for a directory with no data.
void require_no_other_folder(FileSystem& files, const Path& path, const Location& location) {
  if (files.info(location.aof_dir) || files.info(location.legacy_file()) ||
      files.info(location.rdb_file)) {
    return;
  }
  for (const std::string& name : files.list(path)) {
    bool leads_elsewhere = false;
    try_quietly([&] {
      leads_elsewhere = name.ends_with(".conf") && locate(files, path / name).dir != location.dir;
    });
    if (!leads_elsewhere) continue;
    throw Error(
        ErrorKind::usage, fmt::format("holds no data, but {} names a server's dir", path / name),
        {.file = path, .advice = "name that redis.conf; inspect, check and upgrade take several"});
  }
  const std::vector<Path> dirs = server_dirs_in(files, path);
  if (dirs.empty()) return;
  throw Error(ErrorKind::usage,
              fmt::format("holds no data of its own, but {} with a server's, such as {}",
                          counted(dirs.size(), "folder"), dirs.front()),
              {.file = path,
               .advice = fmt::format("name one; inspect, check and upgrade take them all, as {}/*/",
                                     shell_word(Path{path}.remove_trailing_separator().string()))});
}

}  // namespace

HistoryReader open_history(FileSystem& files, const std::string& source, HistoryOptions options) {
  if (is_store_url(source)) {
    const auto store = open_store(files, source, options.store.access);
    Location place = location_in(store->url());
    place.arguments = shell_word(store->url()) + options.store.flags;
    std::vector<std::string> logs = cluster_logs_in(*store, options);
    return {files, std::move(place), std::move(logs), std::move(options)};
  }
  const Path path = source;
  if (!is_folder(files, path)) return {files, locate(files, path, options.names)};
  std::vector<std::string> logs = cluster_logs_in(files, path);
  if (is_folder(files, (logs.empty() ? path : path / logs.front()) / std::string{kStoreRoot})) {
    throw Error(ErrorKind::usage,
                fmt::format("{} is a store; name it as {}", path,
                            shell_word("file://" + files.resolve(path).string())));
  }
  if (!logs.empty()) return {files, location_in(files.resolve(path)), std::move(logs)};
  Location location = locate(files, path, options.names);
  require_no_other_folder(files, path, location);
  return {files, std::move(location)};
}

HistoryReader::HistoryReader(FileSystem& files, Location place, std::vector<std::string> logs,
                             HistoryOptions options)
    : files_(files),
      place_(std::move(place)),
      logs_(std::move(logs)),
      options_(std::move(options)) {}

void HistoryReader::stand_for(ForeignSource source) {
  place_.arguments = shell_word(source.path.string());
  foreign_ = std::move(source);
}

std::optional<std::string> HistoryReader::url_of(const std::string& member) const {
  if (!is_store_url(place_.dir.string())) return std::nullopt;
  return place_.dir.string() + (member.empty() ? "" : '/' + member);
}

StoreReader* HistoryReader::store_of(const std::string& member) const {
  const auto url = url_of(member);
  if (!url) return nullptr;
  std::unique_ptr<StoreReader>& store = stores_[member];
  if (store) return store.get();
  ReadOptions options = options_.store;
  // A log is never encrypted.
  if (Share::of_log(member)) options.identities.clear();
  store = std::make_unique<StoreReader>(
      files_, [&](const StoreAccess& access) { return open_store(files_, *url, access); },
      std::move(options));
  for (const std::string& warning : store->warnings()) options_.warn(about_member(member, warning));
  return store.get();
}

void HistoryReader::read(const std::string& member, const ReadMember& work, Repeat repeat) const {
  if (StoreReader* const store = store_of(member)) {
    store->read(repeat, work);
    // Otherwise memory would grow with the number of shards.
    if (is_cluster()) store->forget_pieces();
    return;
  }
  for (const LooseShard& shard : loose_shards()) {
    if (shard.record.name == member) return work(files_, shard.location);
  }
  if (!loose_shards().empty()) return work(files_, foreign_->join());
  if (!is_cluster()) return work(files_, place_);
  if (!is_folder(files_, place_.dir / member)) {
    throw Error(ErrorKind::failed, "is missing", {.file = place_.dir / member});
  }
  work(files_, location_in(place_.dir / member));
}

bool HistoryReader::read_all() const {
  bool was_needed = false;
  for (const auto& store : stores_) was_needed |= store.second && store.second->read_all();
  return was_needed;
}

bool HistoryReader::is_unused() const {
  if (is_cluster() || foreign_) return false;
  const auto url = url_of(kOnlyShard);
  if (!url) {
    const View view = View::pin(files_, place_);
    return view.layout == Layout::empty && view.other_aofs.empty();
  }
  const auto store = open_store(files_, *url, options_.store.access);
  store->expect_folder("");
  const auto stop_at_data = [](const ListedObject& object) {
    // An aofd takes a turn even before its server has started. Data that lies otherwise than in a
    // store shows that the URL is wrong.
    if (parse_turn_name(object.name)) return;
    for (const std::string_view sign :
         {"aofkit-store-", ".marker", ".zst", ".aof", ".rdb", ".manifest"}) {
      if (contains(object.name, sign) && !contains(object.name, "/.partial-")) throw Stopped{};
    }
  };
  try {
    store->list(std::string{kAnyStoreRoot}, stop_at_data);
    store->list("", stop_at_data);
  } catch (const Stopped&) {
    return false;
  } catch (const StoreGone& gone) {
    throw Error(ErrorKind::failed, "is not there, and a store that is out of reach is not empty",
                {.file = gone.context().file,
                 .advice = "mount its volume; or, before the very first start, create this folder",
                 .origin = Origin::store});
  }
  return Catalog::of(*store).generations.empty();
}

SettingsStore HistoryReader::settings_of_member(const std::string& member) const {
  const auto url = url_of(member);
  return url ? SettingsStore::in_store(open_store(files_, *url, options_.store.access))
             : SettingsStore::in_archive(files_, place_.dir / member);
}

bool HistoryReader::is_being_written() const {
  const std::string member = is_cluster() ? logs_.front() : kOnlyShard;
  if (const StoreReader* const store = store_of(member)) return !store->is_at_rest();
  const View view = View::pin(files_, is_cluster() ? location_in(place_.dir / member) : place_);
  return is_archive(view.manifest) && written_until(view, Instant{});
}

std::vector<Error> HistoryReader::damaged_objects(const std::string& member,
                                                  const Progress* audit) const {
  StoreReader* const store = store_of(member);
  if (store == nullptr) return {};
  if (audit == nullptr) return store->problems();
  for (const std::string& warning : store->audit(*audit)) {
    options_.warn(about_member(member, warning));
  }
  return store->problems();
}

void HistoryReader::warn_of_damaged_objects() const {
  for (const auto& store : stores_) {
    if (!store.second) continue;
    for (const Error& problem : store.second->problems()) options_.warn(problem.what());
  }
}

std::string about_member(const std::string& member, const std::string& text) {
  return member.empty() ? text : member + ": " + text;
}

}  // namespace aofkit
