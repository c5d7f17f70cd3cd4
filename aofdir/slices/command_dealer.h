#pragma once

#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/slices/deal.h>

namespace aofkit {

/// Writes each command into the slices that need it, and learns what the commands do to the base.
/// One reading does, unless a key of one slice depends on a key of another.
class CommandDealer {
 public:
  /// The arguments must outlive it.
  CommandDealer(const std::vector<PartRange>& ranges, const Path& folder,
                const DealOptions& options);

  /// Returns the slices, with their commands.
  std::vector<Slice> deal();

  // The rest is for after that.

  [[nodiscard]] bool may_touch(std::uint64_t name_hash) const { return names_.may_hold(name_hash); }
  /// The slices that need this key of the base, other than its owner.
  [[nodiscard]] SliceSet borrowers_of(std::string_view name, Db db) const {
    return crosses_slices_ && is_linked(hash_of_name(name))
               ? dependencies_.borrowers_of(hash_of_key(name, db))
               : 0;
  }
  [[nodiscard]] bool has_borrowers() const { return crosses_slices_; }
  /// Where the untouched keys of this database of the base end up. Nothing if it is flushed.
  [[nodiscard]] std::optional<Db> destination_of(Db db) const;
  /// Whether a command drops or imports slots, so that only a server can tell which keys stay.
  [[nodiscard]] bool moves_slots() const { return moves_slots_; }
  /// Whether more than one slice has got the same command.
  [[nodiscard]] bool has_repeated() const { return has_repeated_; }

 private:
  struct Output {
    Output(const Path& path, std::size_t buffer_size);

    std::unique_ptr<File> file;
    Offset end;
    BufferedWriter buffer;
    Db db;
    std::uint64_t commands = 0;
  };

  /// What the name of a command settles.
  struct Kind {
    enum class Form { one_key, any, select, transaction };

    Form form = Form::any;
    const CommandFacts* facts = nullptr;
    std::uint64_t least_words = 0;
    std::uint64_t most_words = 0;
  };

  /// The copies have grown past what the disk is asked to hold.
  struct TooManyCopies {};

  void read_all();
  [[nodiscard]] Kind kind_of(const Command& command) const;
  void deal(const Command& command);
  void deal_any(const Command& command);
  void deal_apart(const Command& command, const WordRange& keys);
  void deal_linked(const Command& command, const CommandKeys& keys);
  void note_reach(const Command& command, const CommandFacts& facts);
  template <class Replaces>
  SliceSet slices_for(std::string_view name, Db db, ByteCount size, const Replaces& replaces);
  void begin_command(SliceSet slices, Db db);
  void write(SliceSet slices, std::string_view bytes);
  void write(SliceSet slices, const Command& command);

  [[nodiscard]] Db home_of(Db db) const;
  [[nodiscard]] bool is_wanted(std::string_view name) const {
    return options_.wanted == nullptr || options_.wanted->matches(name);
  }
  /// A name that shares a command with another is in the filter under a second hash too.
  static std::uint64_t as_linked(std::uint64_t hash) { return std::rotl(hash, 23) + 1; }
  [[nodiscard]] bool is_linked(std::uint64_t hash) const {
    return has_links_ && names_.may_hold(as_linked(hash));
  }
  [[nodiscard]] bool is_writing() const { return is_resolved_ || !crosses_slices_; }

  const std::vector<PartRange>& ranges_;
  const DealOptions& options_;
  std::shared_ptr<KeyOwners> owners_;
  ByteCount command_bytes_;
  NameFilter names_;
  Dependencies dependencies_;
  CommandNameCache<Kind> kinds_;
  std::vector<Slice> slices_;
  std::vector<std::unique_ptr<Output>> outputs_;
  std::map<Db, Db> homes_;  // Of the databases that have been swapped.
  std::set<Db> flushed_homes_;
  std::uint64_t step_ = 0;
  ByteCount written_ = 0;
  bool is_all_flushed_ = false;
  bool moves_slots_ = false;
  bool has_links_ = false;
  bool crosses_slices_ = false;
  bool is_resolved_ = false;
  bool has_repeated_ = false;
};

}  // namespace aofkit
