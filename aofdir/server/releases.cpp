#include <algorithm>
#include <array>

#include <aofkit/aofdir/server/releases.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using Family = ServerVersion::Family;

constexpr std::array kReleases{
    Release{{Family::redis, 2, 6}, {RdbDialect::redis, 6}},
    Release{{Family::redis, 3, 2}, {RdbDialect::redis, 7}},
    Release{{Family::redis, 4, 0}, {RdbDialect::redis, 8}},
    Release{{Family::redis, 5, 0}, {RdbDialect::redis, 9}},
    Release{{Family::redis, 7, 0}, {RdbDialect::redis, 10}},
    Release{{Family::redis, 7, 2}, {RdbDialect::redis, 11}},
    Release{{Family::redis, 7, 4}, {RdbDialect::redis, 12}},
    Release{{Family::redis, 8, 6}, {RdbDialect::redis, 13}},
    Release{{Family::redis, 8, 8}, {RdbDialect::redis, 14}},
    Release{{Family::redis, 8, 10}, {RdbDialect::redis, 15}},
    Release{{Family::redis, 8, 12}, {RdbDialect::redis, 17}},
    Release{{Family::valkey, 7, 0}, {RdbDialect::redis, 11}},
    Release{{Family::valkey, 9, 0}, {RdbDialect::valkey, 80}},
    Release{{Family::valkey, 9, 2}, {RdbDialect::valkey, 81}},
    Release{{Family::valkey, 10, 0}, {RdbDialect::valkey, 82}},
};

// Redis numbers its milestones and release candidates from here up, as in 7.9.224.
constexpr int kFirstPrereleasePatch = 200;

ReleaseNumber number_of(const ServerVersion& server) { return {server.major, server.minor}; }

ReleaseNumber first_in(Family family, const Since& since) {
  return family == Family::redis ? since.redis : since.valkey;
}

}  // namespace

Since since_of(Feature feature) {
  switch (feature) {
    case Feature::checks_stream_counts:
    case Feature::replays_past_the_acl: return from_redis(8, 8);
    case Feature::preload_file: return from_redis(8, 10);
    case Feature::slot_sizes: return {{7, 4}, {9, 0}};
    case Feature::ships_modules: return from_redis(8, 0);
    case Feature::replays_as_default_user:
    case Feature::multi_part: return from_redis(7, 0);
    case Feature::early_functions_refused:
    case Feature::select_follows_multi: return from_redis(7, 2);
    case Feature::replays_expired_fields_wrongly: return from_redis(7, 4);
    case Feature::can_ignore_deadlines: return from_redis(8, 4);
    case Feature::lua_server_api: return from_valkey(7, 0);
    case Feature::checks_logged_arity:
    case Feature::fits_sync_to_replica:
    case Feature::cluster_databases: return from_valkey(9, 0);
    case Feature::warns_of_failed_allocations: return from_redis(7, 2);
    case Feature::narrow_trailers: return {{8, 8}, {9, 1}};
    case Feature::compressed_rdb: break;
  }
  return from_valkey(9, 2);
}

bool Since::includes(const ServerVersion& server) const {
  return number_of(server) >= first_in(server.family, *this);
}

Since Since::with(const Since& other) const {
  return {std::max(redis, other.redis), std::max(valkey, other.valkey)};
}

std::string Since::text() const {
  std::vector<std::string> names;
  if (redis != kNoRelease) names.push_back(fmt::format("redis-{}.{}", redis.major, redis.minor));
  if (const ReleaseNumber first = std::max(valkey, kValkeyFork); first != kNoRelease) {
    names.push_back(fmt::format("valkey-{}.{}", first.major, first.minor));
  }
  return fmt::format("{}", fmt::join(names, " or "));
}

std::span<const Release> known_releases() { return kReleases; }

const Release* release_of(const ServerVersion& server) {
  const Release* found = nullptr;
  for (const Release& release : kReleases) {
    if (release.version.family == server.family &&
        number_of(release.version) <= number_of(server)) {
      found = &release;
    }
  }
  return found;
}

const Release& newest_release(Family family) {
  return *std::find_if(kReleases.rbegin(), kReleases.rend(),
                       [family](const Release& row) { return row.version.family == family; });
}

bool reads(RdbVersion own, RdbVersion other) {
  if (own.dialect == other.dialect) return other.number <= own.number;
  const RdbVersion last_shared =
      release_of({Family::redis, kValkeyFork.major, kValkeyFork.minor})->rdb;
  return other.dialect == last_shared.dialect && other.number <= last_shared.number;
}

Since readers_of(RdbVersion version) {
  Since since;
  for (const Release& release : kReleases) {
    ReleaseNumber& first = release.version.family == Family::redis ? since.redis : since.valkey;
    if (reads(release.rdb, version)) first = std::min(first, number_of(release.version));
  }
  return since;
}

ServerVersion oldest_writer_of(RdbVersion version, std::optional<Family> family) {
  const Family wanted =
      family.value_or(version.dialect == RdbDialect::redis ? Family::redis : Family::valkey);
  std::optional<ServerVersion> found;
  for (const Release& release : kReleases) {
    if (release.version.family == wanted && (!found || release.rdb.number <= version.number)) {
      found = release.version;
    }
  }
  return *found;
}

std::optional<ServerVersion> released_version(Family family, std::string_view text) {
  const auto numbers = split(text, '.');
  if (numbers.size() != 3) return std::nullopt;
  const ServerVersion server{family, parse_number<int>(numbers[0]).value_or(0),
                             parse_number<int>(numbers[1]).value_or(0)};
  const bool is_in_table = release_of(server) != nullptr &&
                           number_of(server) <= number_of(newest_release(family).version);
  const bool is_final =
      parse_number<int>(numbers[2]).value_or(kFirstPrereleasePatch) < kFirstPrereleasePatch;
  return is_in_table && is_final ? std::optional{server} : std::nullopt;
}

}  // namespace aofkit
