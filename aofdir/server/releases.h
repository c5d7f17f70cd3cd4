#pragma once

// The one table of releases: what each writes, and how it differs from the one before.

#include <span>

#include <aofkit/aofdir/server/server_version.h>

namespace aofkit {

struct ReleaseNumber {
  int major = 0;
  int minor = 0;

  auto operator<=>(const ReleaseNumber&) const = default;
};

inline constexpr ReleaseNumber kNoRelease{1'000'000, 0};
inline constexpr ReleaseNumber kValkeyFork{7, 2};

/// The first release of each family that has something.
struct Since {
  ReleaseNumber redis = kNoRelease;
  ReleaseNumber valkey = kNoRelease;

  [[nodiscard]] bool includes(const ServerVersion& server) const;
  /// The oldest servers that have this and `other` too.
  [[nodiscard]] Since with(const Since& other) const;
  /// "redis-8.4 or valkey-8.1"; empty if no server has it.
  [[nodiscard]] std::string text() const;
};

/// For what Redis gained in this release. Valkey has it if that was before the two parted.
constexpr Since from_redis(int major, int minor = 0) {
  const ReleaseNumber number{major, minor};
  return {number, number <= kValkeyFork ? ReleaseNumber{} : kNoRelease};
}
constexpr Since from_valkey(int major, int minor = 0) { return {kNoRelease, {major, minor}}; }

enum class Feature {
  multi_part,
  select_follows_multi,  ///< In a transaction that changes the database.
  /// Replayed after a hash field's deadline, `HPERSIST`, `HINCRBY` and others take it for gone.
  replays_expired_fields_wrongly,
  can_ignore_deadlines,  ///< `DEBUG SET-ALLOW-ACCESS-EXPIRED`, which mends all but `HPERSIST`.
  lua_server_api,        ///< Scripts may say `server.call`.
  fits_sync_to_replica,  ///< A full sync's RDB follows the replica's `REPLCONF version`.
  cluster_databases,
  replays_as_default_user,  ///< It drops a transaction that this user may not run.
  replays_past_the_acl,     ///< It no longer does that.
  ships_modules,
  narrow_trailers,          ///< See `Trailers` in packed.h.
  early_functions_refused,  ///< Those of Redis 7.0's release candidates.
  slot_sizes,               ///< It reads the opcode for them.
  checks_stream_counts,     ///< It refuses a node with no live entry, which any server can save.
  checks_logged_arity,      ///< It stops at a command with too many words, too.
  warns_of_failed_allocations,  ///< In a logged `RESTORE`. Otherwise only its debug log tells.
  preload_file,
  compressed_rdb,
};

Since since_of(Feature feature);
inline bool has(const ServerVersion& server, Feature feature) {
  return since_of(feature).includes(server);
}

/// The first release of its family to write this RDB version.
struct Release {
  ServerVersion version;
  RdbVersion rdb;
};

/// Each family's, oldest first.
std::span<const Release> known_releases();

/// The row that `server` falls under. Null if it is older than all of them.
const Release* release_of(const ServerVersion& server);
const Release& newest_release(ServerVersion::Family family);

/// Whether a server that writes `own` reads `other`.
bool reads(RdbVersion own, RdbVersion other);

/// The oldest servers that read this version.
Since readers_of(RdbVersion version);

/// The oldest release that writes this version, or the newest that writes less. Without a `family`
/// the header's dialect decides.
ServerVersion oldest_writer_of(RdbVersion version,
                               std::optional<ServerVersion::Family> family = std::nullopt);

/// The release that a server's own version text, such as "7.0.15", stands for. Nothing for a
/// development build or a release that the table does not reach: those must be observed.
std::optional<ServerVersion> released_version(ServerVersion::Family family, std::string_view text);

}  // namespace aofkit
