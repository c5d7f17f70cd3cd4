#pragma once

#include <deque>

#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/aofdir/slices/dependencies.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/point_data.h>

// What a source says of the keys that a stretch of time changed. No live server is involved.
namespace aofkit {

struct StretchChoice {
  TimeRange seconds;
  KeyChoice keys;
  std::vector<std::string> commands;  ///< Globs, in any letter case. With none, every command.
  bool splits_transactions = false;
};

/// A value in a snapshot that lasts as long as its `Stretch`.
struct HeldValue {
  RdbItem item;
  RdbItems* items = nullptr;
};

/// The writes of a key that are not to be taken back.
struct LaterWrites {
  std::uint32_t additions = 0;
  std::uint32_t additions_past_end = 0;  ///< The others are within the stretch.
  std::uint32_t others_within = 0;       ///< The stretch. They are of any other sort.
  std::uint32_t deletions = 0;
  std::uint32_t arrivals = 0;  ///< In a shard, from another, which then logs a deletion.
  std::optional<UnixTime> last_deletion;
  std::optional<ValueKind> kind;  ///< That the additions need; `other` if they differ.
  std::string_view other;         ///< The name of the first write of any other sort.

  [[nodiscard]] bool adds_within() const { return additions > additions_past_end; }
};

struct StretchKey {
  Db db;
  std::string name;
  std::optional<HeldValue> before;  ///< Nothing if it was not there, as for the next.
  std::optional<HeldValue> after;
  std::size_t leader = 0;  ///< Keys that were written together have the same.
  /// Of a leader: a key that was written together with its own, and is not chosen.
  std::shared_ptr<const std::string> tied_outside;
  std::uint32_t writes = 0;
  std::optional<UnixTime> deleted_at;  ///< If the last of those is a deletion.
  bool differs = false;
  /// Its slot has moved, and not key by key. The import may be logged like any other write.
  bool has_migrated = false;
  LaterWrites later;

  [[nodiscard]] StoredKey with(const HeldValue& value) const {
    return {db, name, value.item, value.items};
  }
};

class Stretch {
 public:
  /// The arguments must outlive it. Throws a `refused` Error if the source lacks some of the
  /// stretch, or its keys do not fit the memory.
  Stretch(const HistoryReader& source, const StretchChoice& choice, const CopyOptions& options);

  /// Reads what has been logged since, anew. With `keeps_additions`, `for_each_addition` has those.
  void read_later_writes(bool keeps_additions);

  [[nodiscard]] const std::deque<StretchKey>& keys() const { return keys_; }
  /// The indexes of the keys that the stretch changed, with those that were written together in
  /// one group. They are in the order of the databases of their first keys.
  [[nodiscard]] std::vector<std::vector<std::size_t>> groups() const;
  /// The name of a later write that no addition explains; empty if there is none.
  [[nodiscard]] std::string_view other_write_of(const StretchKey& key) const;

  /// In the order in which they ran. The key's name is word 1.
  void for_each_addition(const std::function<void(std::size_t key, bool is_past_end,
                                                  std::vector<std::string_view>&)>& visit);

  /// Its end may be earlier than was asked for, if the source's is.
  [[nodiscard]] TimeRange seconds() const { return seconds_; }
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  struct Hasher {
    std::size_t operator()(KeyHash key) const { return key.of_place; }
  };

  void find_end();
  void read_stretch();
  void note_write(const Command& command, const CommandEffect& effect);
  void note_wide(const CommandEffect& effect);
  void tie();
  void tie_swapped();
  void take_memory_for(std::string_view name);
  void read_values();
  void find_migrated();
  void note_later(const Command& command, const CommandEffect& effect, bool is_past_end);
  [[nodiscard]] bool is_chosen(const Command& command, const CommandEffect& effect) const;
  [[nodiscard]] StretchKey* find(Db db, std::string_view name);
  std::size_t add(Db db, std::string_view name);
  std::size_t leader_of(std::size_t key);
  void warn(std::string text);

  const HistoryReader& source_;
  const StretchChoice& choice_;
  const CopyOptions& options_;
  TimeRange seconds_;
  ByteCount memory_left_;
  std::deque<StretchKey> keys_;
  std::unordered_map<KeyHash, std::size_t, Hasher> indexes_;
  /// The databases in which a chosen command can change keys that it does not name.
  std::set<Db> wide_databases_;
  bool is_all_wide_ = false;
  bool makes_unnamed_keys_ = false;
  std::set<Db> swapped_;
  /// What other commands have written in this shard since the last chosen flush, if one may come.
  std::optional<std::set<std::pair<Db, std::string>>> unflushed_;
  // What the command or the transaction that is being read has written.
  std::vector<std::size_t> together_;
  std::optional<std::string> together_outside_;
  std::vector<std::pair<Db, std::string>> together_unchosen_;
  bool is_in_transaction_ = false;
  PointData before_;
  PointData after_;
  std::optional<SnapshotReader> before_reader_;
  std::optional<SnapshotReader> after_reader_;
  /// The name of a later flush or swap, by its database; with none, of all.
  std::map<std::optional<Db>, std::string_view> later_flushes_;
  std::optional<RecordSorter> additions_;
  std::map<std::size_t, std::uint64_t> arrivals_here_;  // In the shard that is being read.
  UnixTime latest_here_;
  std::vector<std::string> warnings_;
};

}  // namespace aofkit
