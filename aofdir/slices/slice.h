#pragma once

// A slice is a small AOF of its own. Replayed whole, it gives just the keys that it owns.

#include <bit>

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/slices/dependencies.h>

namespace aofkit {

/// Slices cannot be shown to give what a whole replay gives. `what()` says why.
struct NeedsWholeReplay : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// What is known of the keys that a slice owns, in constant memory.
struct OwnedKeys {
  bool has_any = false;
  bool has_several = false;  ///< With different names.
  /// The name that has most of their bytes, if one has. Otherwise it is any of them.
  std::uint64_t heaviest = 0;
  std::string heaviest_name;  ///< Its first 200 bytes.
  ByteCount lead = 0;

  void add(std::string_view name, std::uint64_t hash, ByteCount size) {
    if (has_any && hash == heaviest) {
      lead += size;
      return;
    }
    has_several = has_several || std::exchange(has_any, true);
    if (size <= lead) {
      lead -= size;
      return;
    }
    heaviest = hash;
    heaviest_name = name.substr(0, 200);
    lead = size - lead;
  }
};

struct Slice {
  std::shared_ptr<PrivateFolder> folder;
  std::vector<PartRange> ranges;
  std::shared_ptr<const KeyOwners> owners;
  SliceSet self = 0;
  OwnedKeys keys;
  /// It gets the functions, and gives all that a snapshot holds beside keys. Just one slice does.
  bool is_first = false;
};

template <class Visit>
void for_each_slice(SliceSet slices, const Visit& visit) {
  for (; slices != 0; slices &= slices - 1) {
    visit(static_cast<std::size_t>(std::countr_zero(slices)));
  }
}

/// Names by their hashes, in a fixed amount of memory. It may hold one that was never added, which
/// costs its users time and nothing else.
class NameFilter {
 public:
  explicit NameFilter(ByteCount size)
      : words_(std::bit_floor(std::max<ByteCount>(size / sizeof(std::uint64_t), 1))) {}

  void add(std::uint64_t hash) { words_[hash & (words_.size() - 1)] |= bits_of(hash); }
  [[nodiscard]] bool may_hold(std::uint64_t hash) const {
    return (words_[hash & (words_.size() - 1)] & bits_of(hash)) == bits_of(hash);
  }

 private:
  static std::uint64_t bits_of(std::uint64_t hash) {
    const auto bit = [hash](unsigned shift) { return std::uint64_t{1} << ((hash >> shift) & 63U); };
    return bit(58) | bit(52) | bit(46) | bit(40);
  }

  std::vector<std::uint64_t> words_;
};

}  // namespace aofkit
