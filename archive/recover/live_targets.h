#pragma once

// The live keys that `recover` replaces or deletes, from the plan to their new values.

#include <aofkit/archive/recover/recover.h>
#include <aofkit/archive/recover/saved_values.h>

namespace aofkit {

class LiveTargets {
 public:
  /// Where the values to put back come from.
  struct Source {
    RdbItems* items;
    std::function<Fitting()> fitting;
    Losses& losses;
  };

  /// What becomes of each key is counted in `result`.
  explicit LiveTargets(RecoverResult& result) : result_(result) {}

  /// `item` is its value in the snapshot, or nothing if it is to be deleted.
  void add(LiveServer& server, const KeyCopy& live, std::optional<RdbItem> item);
  [[nodiscard]] bool empty() const { return targets_.empty(); }
  [[nodiscard]] NameSet names() const;
  void require_allowed(CompareAndSet& writer) const;

  /// A live value that the source's newest state lacks was written after the source ends.
  void compare_with_newest(const PointData& newest, LiveServer& server, const Progress& progress);
  void count_later_writes();

  /// Reads the live keys anew, and adds them to `saved`.
  void save(LiveServer& server, CompareAndSet& writer, SavedValues& saved);
  /// Only those that have changed since they were saved are then left.
  void replace(const Source& source, CompareAndSet& writer, SavedValues& saved, KeyCount& too_late);
  void give_up();

 private:
  struct Target {
    KeyCopy key;                          ///< With no payload; its expiry is the live one's.
    std::optional<RdbItem> item;          ///< In the snapshot. Nothing if it is to be deleted.
    std::optional<std::uint64_t> digest;  ///< Of the live value, as the plan saw it.
    Seen seen;
    bool is_written_later = true;
  };

  /// Hands over runs of keys that are in one database, with the index of the first.
  void for_each_run(const std::function<void(std::size_t, std::span<const KeyCopy>)>& take) const;

  RecoverResult& result_;
  std::vector<Target> targets_;
};

}  // namespace aofkit
