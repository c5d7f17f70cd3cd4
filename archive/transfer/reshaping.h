#pragma once

#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/past/key_comparison.h>

namespace aofkit {

/// A restore into any layout, of any of the keys.
struct Reshaping {
  RestoreOptions restore;  ///< Here it may have any number of nodes, for any source.
  KeyChoice keys;
  std::optional<Db> into_db;
  /// The layout to keep, for a source that does not tell its own.
  std::vector<ShardRecord> shards;

  [[nodiscard]] bool changes_keys() const { return !keys.names.is_all() || keys.db || into_db; }
};

/// As `restore_history`, which it is where the keys stay as they lie. Otherwise each `dir` gets one
/// new snapshot. Throws a `refused` Error if no key is chosen, or one would have no database.
Restored restore_reshaped(const HistoryReader& source, const Path& destination,
                          const RestoreTarget& target, const Reshaping& options);

/// Shows `work` the chosen keys of all shards at a point as one server's directory, which is a copy
/// under TMPDIR unless the source is just that. Returns what became of such a copy.
std::optional<Restored> read_point(const HistoryReader& source, const RestoreTarget& target,
                                   Reshaping options, const ReadMember& work);

}  // namespace aofkit
