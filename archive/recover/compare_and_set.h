#pragma once

#include <aofkit/archive/recover/live_server.h>

// The one way to write to a live server. It never undoes a write that it has not seen.
namespace aofkit {

/// A live key as it was read. By default, it was not there.
struct Seen {
  std::string sha1;  ///< Of its `DUMP`, in hex.
  std::optional<std::int64_t> expiry;
  bool is_stream = false;

  static Seen of(const KeyCopy& live);
};

struct Replacement {
  KeyCopy wanted;  ///< With no payload, the key is deleted.
  Seen seen;
};

/// All are written, or none. In a cluster they are in one slot.
using Replacements = std::vector<Replacement>;

struct WriteOutcome {
  enum class Kind {
    written,
    changed,   ///< A key is no longer as it was seen.
    too_late,  ///< A wanted deadline has passed.
    failed,
  };

  Kind kind = Kind::written;
  std::string complaint;  ///< The server's, if it failed.
};

/// A key that has changed this many times between its reading and its writing is left alone.
inline constexpr int kMostWriteTries = 5;

class CompareAndSet {
 public:
  explicit CompareAndSet(LiveServer& server);

  /// Throws a `refused` Error unless the user may replace and delete these keys, which are in one
  /// database. It changes nothing.
  void require_allowed(std::span<const KeyCopy> keys);

  /// Without scripts there is only `WATCH`, which misses what consumers do to a stream.
  [[nodiscard]] bool can_guard(const Seen& seen) const { return !seen.is_stream || has_scripts_; }

  /// The first keys of all the groups are in one database.
  void write(std::span<const Replacements> groups,
             const std::function<void(std::size_t index, const WriteOutcome&)>& take);

 private:
  using Words = std::vector<std::string>;
  struct Prepared {
    std::vector<Words> commands;  // One for each key.
    std::vector<std::pair<Db, std::string>> workbenches;
  };

  std::optional<WriteOutcome> prepare(const Replacements& group, Prepared& prepared);
  [[nodiscard]] Request script_for(const Replacements& group, const Prepared& prepared) const;
  WriteOutcome write_watched(const Replacements& group, const Prepared& prepared);
  bool is_as_seen(const Replacement& key);

  LiveServer& server_;
  bool has_scripts_ = false;
  bool has_asked_for_commands_ = false;
};

/// Puts keys of one database where there are none, which takes no guard. Gives an outcome for each.
std::vector<WriteOutcome> add_keys(LiveServer& server, std::span<const KeyCopy> keys);

/// How many keys, and the names of the first few.
struct KeyCount {
  std::uint64_t count = 0;
  std::vector<std::string> examples;

  void add(Db db, std::string_view name, std::string_view remark = {});
  /// Such as "a, b (db3) and 7 more".
  [[nodiscard]] std::string names() const;
};

/// Whether a batch of keys for a server should end before the next key.
inline bool is_full_batch(std::size_t keys, ByteCount size) {
  return keys >= 2000 || size >= 4 * kMiB;
}

}  // namespace aofkit
