#pragma once

#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/convert/reencode.h>
#include <aofkit/aofdir/read/stored_keys.h>

namespace aofkit {

/// Writes one RDB with chosen keys from others.
class SnapshotJoiner {
 public:
  SnapshotJoiner(RdbVersion version, Deadlines deadlines, const Sink& sink, Losses& losses,
                 std::size_t buffer_size = kMiB);

  /// Before all else: the second that its data is from.
  void add_time(UnixTime time);
  /// Before any key: its functions and, for the first one, what its modules save beside their keys.
  void add_surroundings(const Part& snapshot, const Progress& progress);
  /// One item of those, which holds no key.
  void add_surrounding(RdbItems& items, const RdbItem& item);

  void add(const StoredKey& key) { add(key, key.db); }
  void add(const StoredKey& key, Db db);
  void add(Db db, const std::string& name, const StoredValue& value,
           std::optional<std::int64_t> expiry);
  /// One of a run, which every version spells alike.
  void add_short_string(Db db, std::string_view bytes) {
    if (db_ != db) select(db);
    out_.raw(bytes);
  }
  void finish();

 private:
  void select(Db db);
  void add_library(const std::string& source);

  Fitting fitting_;
  RdbOutput out_;
  Losses& losses_;
  std::optional<Db> db_;
  std::map<std::string, std::string> libraries_;  // Their sources, by name.
  std::size_t snapshots_ = 0;
  std::string after_keys_;
  std::string payload_;
};

/// The version of the two that reads the other, if either does.
RdbVersion newer_of(RdbVersion left, RdbVersion right);

/// Has `write` use the version that the data's own server reads or, if that would lose data,
/// `newest`. It must call `require_no_loss` before it publishes anything.
void write_for_own_server(RdbVersion own, RdbVersion newest, std::vector<std::string>& warnings,
                          const std::function<void(RdbVersion, Losses&)>& write);

}  // namespace aofkit
