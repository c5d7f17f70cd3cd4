#pragma once

#include <map>

#include <aofkit/aofdir/codec/rdb_items.h>

namespace aofkit {

/// Writes an RDB from items of others, byte for byte and in any order of databases. What is known
/// only at the end is filled in then: the head, and the size of each database.
class SnapshotWriter {
 public:
  /// `file` is empty, and must outlive it.
  SnapshotWriter(File& file, RdbVersion version, std::size_t buffer_size);
  SnapshotWriter(const SnapshotWriter&) = delete;
  SnapshotWriter& operator=(const SnapshotWriter&) = delete;

  /// Before anything is written. A head of another size costs a move of all that follows it.
  void expect_head(ByteCount size) { begin_ = end_ = Offset{kRdbHeaderSize + size}; }

  /// The next bytes that are written hold this many keys.
  void begin_keys(Db db, std::uint64_t count, bool do_expire) {
    if (sizes_ == nullptr || db != db_) select(db);
    sizes_->keys += count;
    sizes_->expiring_keys += do_expire ? count : 0;
    keys_ += count;
  }
  void write(std::string_view bytes) { buffer_.write(bytes); }
  [[nodiscard]] std::uint64_t keys() const { return keys_; }
  [[nodiscard]] RdbVersion version() const { return version_; }
  /// At any time before `finish`.
  void set_version(RdbVersion version) { version_ = version; }

  /// `head` has the items that come first. Without `vouches`, the checksum is "not computed".
  void finish(std::string_view head, bool vouches, const Progress& progress);

 private:
  struct Sizes {
    ByteCount at = 0;  // From `begin_`.
    std::uint64_t keys = 0;
    std::uint64_t expiring_keys = 0;
  };

  void select(Db db);
  void move_to(Offset begin, const Progress& progress);

  File& file_;
  RdbVersion version_;
  Offset begin_{kRdbHeaderSize};
  Offset end_{kRdbHeaderSize};
  std::uint64_t checksum_ = 0;  // From `begin_` to `end_`.
  BufferedWriter buffer_;
  std::map<Db, Sizes> databases_;
  Db db_;
  Sizes* sizes_ = nullptr;
  std::uint64_t keys_ = 0;
};

/// Whether it only says how many keys some table has, which holds for its own file alone.
bool is_size_hint(RdbItems& items, const RdbItem& opcode);

}  // namespace aofkit
