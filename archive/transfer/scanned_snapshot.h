#pragma once

#include <mutex>

#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/slices/snapshot_writer.h>
#include <aofkit/archive/transfer/large_key.h>

namespace aofkit {

/// The RDB that a scan writes. Any thread may add keys, and of one that is added twice the later
/// counts.
class ScannedSnapshot {
 public:
  /// A key's `DUMP`, or else its string.
  struct Key {
    std::string_view name;
    std::string value;
    bool is_dump = false;
    std::optional<std::int64_t> expiry;
  };

  /// `file` is empty, and must outlive it.
  ScannedSnapshot(File& file, const ServerInfo& server, const Libraries& libraries);

  /// Throws a `refused` Error at a `DUMP` that the file cannot hold.
  void add(Db db, std::span<const Key> keys);
  void add(Db db, const std::string& name, LargeKey& value, std::optional<std::int64_t> expiry);

  void finish(TimeRange times, const Progress& progress);

 private:
  void begin_key(Db db, std::string_view name, std::optional<std::int64_t> expiry);
  void require_version(RdbVersion version, Db db, std::string_view name);
  [[nodiscard]] std::string head(TimeRange times) const;
  void drop_repeated_keys(const Progress& progress);

  File& file_;
  std::string writer_name_;
  std::optional<RdbVersion> release_version_;
  std::mutex mutex_;  // Guards the rest.
  SnapshotWriter out_;
  std::optional<RdbVersion> needed_;
  NameHashes names_;
};

}  // namespace aofkit
