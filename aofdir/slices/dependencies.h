#pragma once

// Which slices need which keys, and when. One slice owns each key, and carries out every command
// that writes it. Another slice borrows the key for as long as one of its own depends on it.

#include <memory>
#include <optional>

#include <aofkit/aofdir/io/mapped_array.h>
#include <aofkit/aofdir/server/command_table.h>

namespace aofkit {

/// A bit for each slice.
using SliceSet = std::uint64_t;
inline constexpr std::size_t kMostSlices = 64;

/// A key in one database, in 127 bits of hash. Two keys that were taken for one could lose data.
struct KeyHash {
  std::uint64_t of_name = 0;
  std::uint64_t of_place = 0;  ///< Never 0.

  bool operator==(const KeyHash&) const = default;
};

/// `home` is the number that the key's database had in the base, before any `SWAPDB`.
KeyHash hash_of_key(std::string_view name, Db home);

/// A number for each key, which is 0 until it is set. It may outgrow the memory.
class KeyTable {
 public:
  explicit KeyTable(Path folder) : folder_(std::move(folder)) {}

  [[nodiscard]] std::uint64_t get(KeyHash key) const { return rows_ ? row_for(key).value : 0; }
  void set(KeyHash key, std::uint64_t value);

 private:
  struct Row {
    KeyHash key;
    std::uint64_t value = 0;
  };

  [[nodiscard]] Row& row_for(KeyHash key) const;

  Path folder_;
  std::unique_ptr<MappedArray<Row>> rows_;
  std::size_t used_ = 0;
};

/// Which slice owns a key. It goes by the name alone, so that a key stays with its owner as it
/// moves between databases.
struct KeyOwners {
  std::size_t count = 1;
  /// Where a slice is being split: the keys that it did not own have no owner here.
  std::shared_ptr<const KeyOwners> outer;
  SliceSet outer_slice = 0;
  std::optional<std::uint64_t>
      set_apart;  ///< The hash of a name that has the last slice to itself.
  /// For a name's hash, that of the name whose owner it shares.
  std::shared_ptr<KeyTable> leaders;
  std::uint64_t seed = 0;

  /// One slice, or none.
  [[nodiscard]] SliceSet of(std::uint64_t name_hash) const {
    if (outer && outer->of(name_hash) != outer_slice) return 0;
    if (name_hash == set_apart) return SliceSet{1} << (count - 1);
    const std::uint64_t leader = leaders ? leaders->get({name_hash, 1}) : 0;
    std::uint64_t mixed = ((leader != 0 ? leader : name_hash) ^ seed) * 0x9E37'79B9'7F4A'7C15U;
    mixed = (mixed ^ mixed >> 32U) * 0xD6E8'FEB8'6659'FD93U;
    return SliceSet{1} << (((mixed >> 32U) * (set_apart ? count - 1 : count)) >> 32U);
  }
};

/// One key of a command that has several, or a key that a command replaces.
struct KeyEvent {
  KeyHash key;
  SliceSet borrowers = 0;   ///< After the command. `resolve` works it out.
  std::uint64_t step : 56;  ///< The command's place among all. Its events lie together.
  KeyUse use : 4;
  bool is_wanted : 1;  ///< A key that nobody has asked for has no owner.

  [[nodiscard]] SliceSet owner(const KeyOwners& owners) const {
    return is_wanted ? owners.of(key.of_name) : 0;
  }
};

/// The slices that carry out the command with these events.
SliceSet slices_running(std::span<const KeyEvent> events, const KeyOwners& owners);

class Dependencies {
 public:
  explicit Dependencies(const Path& folder)
      : folder_(folder), events_(folder), borrowers_(folder) {}

  /// In the order of their steps.
  void note(const KeyEvent& event) { events_.push_back(event); }
  /// The events noted last, if they are of this step.
  [[nodiscard]] std::span<const KeyEvent> noted_at(std::uint64_t step) const;

  /// Gives one owner to keys that a command both reads and writes together, as a queue and its
  /// workers' lists. Each would otherwise need a copy of all the others' commands.
  void join_owners(KeyOwners& owners) const;

  /// Works back from the last command to the first, and stays there.
  void resolve(const KeyOwners& owners);

  /// Moves on past the command at this step, and returns its events, if it has any.
  std::span<const KeyEvent> pass(std::uint64_t step);
  /// The slices, other than its owner, that need the key as it is now.
  [[nodiscard]] SliceSet borrowers_of(KeyHash key) const { return borrowers_.get(key); }

 private:
  Path folder_;
  MappedArray<KeyEvent> events_;
  KeyTable borrowers_;
  std::size_t passed_ = 0;
};

}  // namespace aofkit
