#pragma once

#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/aofdir/slices/snapshot_writer.h>

namespace aofkit {

/// One base, from the untouched keys and from what a server saved of each slice.
class JoinedSnapshot {
 public:
  /// `version` is that of the slices' snapshots.
  JoinedSnapshot(const Path& path, PartFormat format, RdbVersion version);

  /// Null for a base of commands.
  [[nodiscard]] SnapshotWriter* untouched() { return rdb_ ? &*rdb_ : nullptr; }

  /// Throws `NeedsWholeReplay` if it has a key that the slice does not own.
  void add(const Part& snapshot, const Slice& slice, const Progress& progress);

  /// Whether the slices saved different things beside their modules' keys.
  [[nodiscard]] bool has_conflicting_module_data() const { return module_data_.size() > 1; }

  /// `memory` is what a server would use for it.
  Part finish(ByteCount memory, const Progress& progress);

 private:
  void add_commands(const Part& snapshot, const Progress& progress);
  void add_key(RdbItems& items, const RdbItem& key, Db db, const Slice& slice);
  void add_surrounding(RdbItems& items, const RdbItem& opcode);

  std::unique_ptr<File> file_;
  std::optional<SnapshotWriter> rdb_;
  Offset end_;  // Of a base of commands.
  std::string head_;
  std::optional<std::size_t> memory_at_;  // In the head.
  std::string tail_;
  std::set<std::uint64_t> module_data_;  // A checksum for each variant.
  bool has_checksum_ = true;
};

}  // namespace aofkit
