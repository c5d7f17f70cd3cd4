#pragma once

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/archive/cluster/topology/log_entry.h>
#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/archive/store/settings/settings_store.h>

namespace aofkit {

/// A history's members are a cluster's logs and shards. A single server is one shard of this name.
inline constexpr const char* kOnlyShard = "";

using ReadMember = std::function<void(FileSystem&, const Location&)>;

struct HistoryOptions {
  Names names;
  ReadOptions store;
  std::function<void(const std::string&)> warn = [](const std::string& /*text*/) {};
};

/// One shard's snapshot or `dir`, as someone else has copied it.
struct LooseShard {
  ShardRecord record;  ///< Its name and, where they are known, its address and its slots.
  Location location;
};

/// A source that no server can start on as it is.
struct ForeignSource {
  Path path;
  bool is_packed = false;
  std::vector<std::shared_ptr<const PrivateFolder>> unpacked;
  std::vector<LooseShard> shards;     ///< They are members, beside `kOnlyShard`.
  std::vector<std::string> problems;  ///< That keep those from being a whole.
  std::function<Location()> join;     ///< Gives all of them as one server's `dir`.
};

/// Whatever a user names as a source: a directory, a snapshot, an archive or a store, of one server
/// or of a cluster. A store is listed when it is first read. Not thread-safe.
class HistoryReader {
 public:
  using Repeat = StoreReader::Repeat;

  /// `place.dir` may be a store's URL. `files` must outlive it.
  HistoryReader(FileSystem& files, Location place, std::vector<std::string> logs = {},
                HistoryOptions options = {});

  [[nodiscard]] FileSystem& local_files() const { return files_; }
  /// Of a cluster or a store, only its `dir` and `arguments` count.
  [[nodiscard]] const Location& place() const { return place_; }
  [[nodiscard]] const std::vector<std::string>& logs() const { return logs_; }
  [[nodiscard]] bool is_cluster() const { return !logs_.empty(); }

  /// Null unless it is one.
  [[nodiscard]] const ForeignSource* foreign() const { return foreign_ ? &*foreign_ : nullptr; }
  [[nodiscard]] std::span<const LooseShard> loose_shards() const {
    return foreign_ ? std::span{foreign_->shards} : std::span<const LooseShard>{};
  }
  /// For one that was opened on what `source` has unpacked or found. Advice then names that.
  void stand_for(ForeignSource source);

  /// Shows one member as a directory, until the next call. If a store turns out to have changed or
  /// to be damaged, `work` is run again as `repeat` allows. So it must publish nothing until it has
  /// read all that it needs.
  void read(const std::string& member, const ReadMember& work,
            Repeat repeat = Repeat::without_bad_objects) const;

  /// As a store's, for each member that has been read.
  [[nodiscard]] bool read_all() const;

  /// Whether it is there, and nothing was ever put in it. Throws if that cannot be known.
  [[nodiscard]] bool is_unused() const;

  /// What `aofd --keep-settings` has kept of one member, and the keys to read that.
  [[nodiscard]] SettingsStore settings_of_member(const std::string& member) const;
  [[nodiscard]] std::span<const AgeIdentity> identities() const {
    return options_.store.identities;
  }

  /// Whether its newest second should be recent, since its writer has not stopped.
  [[nodiscard]] bool is_being_written() const;

  /// What a store is known to lack or to have spoilt. With `audit`, it fetches all objects first.
  [[nodiscard]] std::vector<Error> damaged_objects(const std::string& member,
                                                   const Progress* audit = nullptr) const;
  /// Warns of that, for each member that has been read.
  void warn_of_damaged_objects() const;

  /// For what only a store has. Null, and nothing, for a member in a folder.
  [[nodiscard]] StoreReader* store_of(const std::string& member) const;
  [[nodiscard]] std::optional<std::string> url_of(const std::string& member) const;

 private:
  FileSystem& files_;
  Location place_;
  std::vector<std::string> logs_;
  HistoryOptions options_;
  std::optional<ForeignSource> foreign_;
  mutable std::map<std::string, std::unique_ptr<StoreReader>> stores_;
};

/// `source` is a path or a store's URL.
HistoryReader open_history(FileSystem& files, const std::string& source,
                           HistoryOptions options = {});

/// "shard-1: " before a text about a member of a cluster.
std::string about_member(const std::string& member, const std::string& text);

}  // namespace aofkit
