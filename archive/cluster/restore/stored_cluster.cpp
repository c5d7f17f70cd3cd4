#include <set>

#include <aofkit/archive/cluster/restore/stored_cluster.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>

namespace aofkit {

StoredCluster::StoredCluster(FileSystem& local, std::string url, ReadOptions options, Log warn)
    : local_(local), url_(std::move(url)), options_(std::move(options)), warn_(std::move(warn)) {}

std::optional<ClusterSource> StoredCluster::source() {
  const auto store = open_store(local_, url_, options_.access);
  url_ = store->url();
  std::set<std::string> logs;
  Instant newest;
  store->list(std::string{kLogPrefix}, [&](const ListedObject& object) {
    const std::string member = object.name.substr(0, object.name.find('/'));
    if (!Share::of_log(member)) return;
    logs.insert(member);
    newest = std::max(newest, object.modified);
  });
  if (logs.empty()) return std::nullopt;
  std::optional<Instant> of_single_server;
  store->list(std::string{kAnyStoreRoot}, [&](const ListedObject& object) {
    of_single_server = std::max(of_single_server, std::optional{object.modified});
  });
  if (of_single_server) {
    warn_(LogLevel::warning,
          fmt::format("both a cluster and a single server were shipped to {}; this is the {}, "
                      "which was shipped last",
                      Path{url_}, *of_single_server > newest ? "single server" : "cluster"));
    if (*of_single_server > newest) return std::nullopt;
  }
  Location place = location_in(url_);
  place.arguments = shell_word(url_) + options_.flags;
  return ClusterSource{
      place, {logs.begin(), logs.end()}, [this](const std::string& member, const ReadMember& work) {
        StoreReader& reader = reader_of(member);
        reader.read(StoreReader::Repeat::without_bad_objects, work);
        reader.forget_pieces();
      }};
}

StoreReader& StoredCluster::reader_of(const std::string& member) {
  std::unique_ptr<StoreReader>& reader = readers_[member];
  if (reader) return *reader;
  ReadOptions options = options_;
  // A log is never encrypted.
  if (Share::of_log(member)) options.identities.clear();
  reader = std::make_unique<StoreReader>(
      local_, [&](const StoreAccess& access) { return open_store(local_, url_of(member), access); },
      std::move(options));
  for (const std::string& warning : reader->warnings()) {
    warn_(LogLevel::warning, fmt::format("{}: {}", member, warning));
  }
  return *reader;
}

}  // namespace aofkit
