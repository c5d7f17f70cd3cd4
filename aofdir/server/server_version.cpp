#include <array>

#include <aofkit/aofdir/server/server_version.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using Release = std::pair<int, int>;

struct FirstRelease {
  Release release;
  int rdb;
};

constexpr std::array<FirstRelease, 11> kRedisReleases{{{{2, 6}, 6},
                                                       {{3, 2}, 7},
                                                       {{4, 0}, 8},
                                                       {{5, 0}, 9},
                                                       {{7, 0}, 10},
                                                       {{7, 2}, 11},
                                                       {{7, 4}, 12},
                                                       {{8, 6}, 13},
                                                       {{8, 8}, 14},
                                                       {{8, 10}, 15},
                                                       {{8, 12}, 17}}};
constexpr std::array<FirstRelease, 4> kValkeyReleases{
    {{{7, 0}, 11}, {{9, 0}, 80}, {{9, 2}, 81}, {{10, 0}, 82}}};
constexpr Release kValkeyFork{7, 2};
constexpr int kLastSharedRdb = 11;

/// 0 for a release older than any listed.
int newest_rdb(const ServerVersion& server) {
  using Releases = std::span<const FirstRelease>;
  const bool is_redis = server.family == ServerVersion::Family::redis;
  int newest = 0;
  for (const FirstRelease& first :
       is_redis ? Releases{kRedisReleases} : Releases{kValkeyReleases}) {
    if (first.release <= Release{server.major, server.minor}) newest = first.rdb;
  }
  return newest;
}

}  // namespace

ServerVersion ServerVersion::parse(std::string_view text) {
  const std::string lower = lower_case(trimmed(text));
  const auto halves = split(lower, '-');
  const auto numbers = split(halves.back(), '.');
  const ServerVersion server{halves.front() == "valkey" ? Family::valkey : Family::redis,
                             parse_number<int>(numbers[0]).value_or(-1),
                             numbers.size() > 1 ? parse_number<int>(numbers[1]).value_or(-1) : 0};
  const bool is_named = halves.size() == 2 && (halves[0] == "redis" || halves[0] == "valkey");
  if (!is_named || server.minor < 0 || newest_rdb(server) == 0) {
    throw Error(ErrorKind::usage, fmt::format("'{}' is not a server and version", printable(text)),
                {.advice = "write it like redis-6.2, redis-7.0 or valkey-8"});
  }
  return server;
}

std::string ServerVersion::name() const {
  return fmt::format("{}-{}.{}", family == Family::redis ? "redis" : "valkey", major, minor);
}

RdbVersion ServerVersion::rdb() const {
  const int number = newest_rdb(*this);
  const bool own_dialect = family == Family::valkey && number > kLastSharedRdb;
  return {own_dialect ? RdbDialect::valkey : RdbDialect::redis, number};
}

bool ServerVersion::can_read(RdbVersion version) const {
  const RdbVersion own = rdb();
  if (version.dialect == own.dialect) return version.number <= own.number;
  return version.dialect == RdbDialect::redis && version.number <= kLastSharedRdb;
}

bool ServerVersion::has_commands_of(int redis_major, int redis_minor) const {
  return (family == Family::valkey ? kValkeyFork : Release{major, minor}) >=
         Release{redis_major, redis_minor};
}

}  // namespace aofkit
