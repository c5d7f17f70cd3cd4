#pragma once

#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/convert/reencode.h>
#include <aofkit/aofdir/read/stored_keys.h>

namespace aofkit {

/// Writes one RDB with chosen keys from several.
class SnapshotJoiner {
 public:
  SnapshotJoiner(RdbVersion version, Deadlines deadlines, const Sink& sink, Losses& losses);

  /// Before any key: its functions and, for the first one, what its modules save beside their keys.
  void add_surroundings(const Part& snapshot, const Progress& progress);
  void add(const StoredKey& key);
  void add(Db db, const std::string& name, const StoredValue& value,
           std::optional<std::int64_t> expiry);
  void finish();

 private:
  void select(Db db);
  void add_library(RdbItems& items, const RdbItem& item);

  Fitting fitting_;
  RdbOutput out_;
  Losses& losses_;
  std::optional<Db> db_;
  std::map<std::string, std::string> libraries_;  // Their sources, by name.
  bool has_module_data_ = false;
  std::string after_keys_;
  std::string payload_;
};

}  // namespace aofkit
