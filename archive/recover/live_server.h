#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/convert/listpack_trailers.h>
#include <aofkit/aofdir/convert/reencode.h>
#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/archive/cluster/topology/cluster_nodes.h>
#include <aofkit/archive/past/key_comparison.h>

namespace aofkit {

/// A key as `RESTORE` takes it.
struct KeyCopy {
  Db db;
  std::string name;
  std::string payload;                 ///< Empty for a key that is not there.
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
};

/// The key in the fitting's form. Nothing if it has run out, or is lost, which `losses` then say.
std::optional<KeyCopy> fitted(const StoredKey& key, const Fitting& fitting, Losses& losses);

/// A server, or one primary of a cluster.
struct LivePrimary {
  ClusterNode node;
  std::optional<Endpoint> endpoint;  ///< Nothing for the one that was named.

  /// As `Pipeline` takes it.
  [[nodiscard]] const Endpoint* place() const { return endpoint ? &*endpoint : nullptr; }
};

/// The sources of function libraries, by their names.
using Libraries = std::map<std::string, std::string>;

/// A running server or cluster, and what it can take.
class LiveServer {
 public:
  enum class Use { reading, writing };

  /// For writing, it throws a `refused` Error at a replica. It writes nothing itself.
  LiveServer(const Endpoint& endpoint, const Clock& clock, const Progress& progress,
             Use use = Use::writing);

  [[nodiscard]] RdbVersion format() const { return format_; }
  [[nodiscard]] Fitting fitting(const Deadlines& deadlines) const {
    return {format_, deadlines, trailers_};
  }
  [[nodiscard]] ByteCount largest_word() const { return largest_word_; }
  /// Otherwise it gives only the time that a key has left.
  [[nodiscard]] bool tells_deadlines() const { return format_.number >= 10; }
  /// By the server's own clock.
  [[nodiscard]] Instant now() const { return clock_.now() + ahead_; }
  [[nodiscard]] Pipeline& pipeline() { return pipeline_; }
  /// For a user who may not run `INFO`, only the version, the role and the mode.
  [[nodiscard]] const ServerInfo& info() const { return info_; }
  [[nodiscard]] bool is_cluster() const { return info_.flag("cluster_enabled"); }

  /// Each has been seen to be that node, and has said which slots it has and is moving.
  std::vector<LivePrimary> primaries();
  /// Those that may have keys.
  std::vector<Db> databases_of(const LivePrimary& primary);
  /// The server's complaint, if it lacks that database.
  std::optional<std::string> lack_of(Db db, const Endpoint* node = nullptr);
  /// None for a server from before functions. Throws if it will not say.
  Libraries libraries_of(const LivePrimary& primary);
  /// Hands over the names in one database, about `count` at a time and perhaps twice.
  void scan(const LivePrimary& primary, Db db, std::size_t count,
            const std::function<void(std::vector<Reply>& names)>& take);

  /// Hands over the live key of each of these names, which are in one database, in no set order.
  void read(std::span<const KeyCopy> keys,
            const std::function<void(std::size_t index, const KeyCopy& live)>& take);

  /// Hands over the names that match, a few at a time and perhaps twice, from one primary after the
  /// other. They have no payloads.
  void scan(const KeyChoice& keys, const std::function<void(std::span<const KeyCopy>)>& take);

  /// Of all that clients can read from it now. Nothing if it is not there.
  [[nodiscard]] std::optional<std::uint64_t> digest_of(const KeyCopy& key,
                                                       bool by_deadline = true) const;
  /// Whether a live key's expiry stands for the other.
  [[nodiscard]] bool shows_expiry(const KeyCopy& live, std::optional<std::int64_t> expiry) const;
  /// Without `by_deadline` it counts only whether a key or a field expires, and not when.
  [[nodiscard]] bool is_same(const KeyCopy& ours, const KeyCopy& live, bool by_deadline) const;

 private:
  RdbVersion observe_format();
  std::vector<std::optional<ByteCount>> sizes_of(std::span<const KeyCopy> keys);

  Pipeline pipeline_;
  ServerInfo info_;
  const Clock& clock_;
  Duration ahead_{};
  RdbVersion format_;
  Trailers trailers_ = Trailers::wide;
  ByteCount largest_word_ = 0;
  bool tells_sizes_ = true;
};

/// A deadline that is nearer than this is sent as a countdown. Given one that has passed on the
/// way, a server would delete the live key and say OK.
inline constexpr Duration kNearDeadline = std::chrono::minutes{5};

}  // namespace aofkit
