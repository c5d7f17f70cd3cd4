#pragma once

// Finding a name that occurs twice among millions, in eight bytes for each.

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <vector>

#include <aofkit/aofdir/io/file_system.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace aofkit {

inline std::uint64_t hash_of_name(std::string_view name) {
  return XXH3_64bits(name.data(), name.size());
}

/// The hash of the same name in another scope, such as a database. Scope 0 changes nothing, and the
/// top byte always stays, so that a hash can be grouped before its scope is known.
inline std::uint64_t hash_in_scope(std::uint64_t hash, std::uint64_t scope) {
  return hash ^ ((scope * 0x9E37'79B9'7F4A'7C15U) >> 8U);
}

/// It keeps its memory from one use to the next.
class RepeatFinder {
 public:
  /// The hashes that occur more than once, in rising order.
  std::vector<std::uint64_t> repeats_in(std::span<const std::uint64_t> hashes);

 private:
  std::vector<std::uint64_t> bits_;
  std::vector<std::uint64_t> suspects_;
};

/// Many hashes, sorted into groups that each fit a core's cache. Beyond a few megabytes they wait
/// in a file under TMPDIR, where that can be had.
class NameHashes {
 public:
  NameHashes() = default;
  /// An empty one that shares this one's allowance of memory, and so can be taken by it. Any thread
  /// may call this.
  [[nodiscard]] NameHashes companion() const { return NameHashes{overflow_}; }

  void add(std::uint64_t hash) {
    if (fresh_count_ == fresh_.size()) sort_fresh();
    fresh_[fresh_count_++] = hash;
  }

  /// Takes all of `other`'s, which were added as if in scope 0, as being in `scope`.
  void take(NameHashes& other, std::uint64_t scope);

  /// Gives back the memory that only adding needs.
  void shrink();

  /// How many it and its companions hold in memory.
  [[nodiscard]] std::uint64_t held() const { return overflow_->held; }

  /// Those that were added more than once, in rising order.
  [[nodiscard]] std::vector<std::uint64_t> repeats();

 private:
  static constexpr std::size_t kFirstBatchSize = 1024;
  static constexpr std::size_t kBatchSize = 32'768;
  static constexpr std::size_t kGroups = 256;

  struct Overflow {
    std::atomic<std::uint64_t> held = 0;
    std::mutex mutex;  // Guards the rest, while hashes are added.
    std::unique_ptr<File> file;
    Offset end;
    bool has_failed = false;
  };

  struct Batch {
    std::vector<std::uint64_t> hashes;  // Empty if they are in the file.
    Offset in_file;
    std::array<std::uint32_t, kGroups + 1> starts{};
    std::uint64_t scope = 0;
  };

  explicit NameHashes(std::shared_ptr<Overflow> overflow) : overflow_(std::move(overflow)) {}
  void sort_fresh();
  bool move_to_file(Batch& batch);
  [[nodiscard]] std::vector<std::uint64_t> repeats_in_groups(std::size_t first,
                                                             std::size_t end) const;

  std::shared_ptr<Overflow> overflow_ = std::make_shared<Overflow>();
  std::vector<std::uint64_t> fresh_ = std::vector<std::uint64_t>(kFirstBatchSize);
  std::size_t fresh_count_ = 0;
  std::vector<Batch> batches_;
  std::uint64_t sorted_ = 0;
};

}  // namespace aofkit
