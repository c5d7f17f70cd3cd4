#include <aofkit/aofdir/server/releases.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

ServerVersion ServerVersion::parse(std::string_view text) {
  const std::string lower = lower_case(trimmed(text));
  const auto halves = split(lower, '-');
  const auto numbers = split(halves.back(), '.');
  const ServerVersion server{halves.front() == "valkey" ? Family::valkey : Family::redis,
                             parse_number<int>(numbers[0]).value_or(-1),
                             numbers.size() > 1 ? parse_number<int>(numbers[1]).value_or(-1) : 0};
  const bool is_named = halves.size() == 2 && (halves[0] == "redis" || halves[0] == "valkey");
  if (!is_named || server.minor < 0 || release_of(server) == nullptr) {
    throw Error(ErrorKind::usage, fmt::format("'{}' is not a server and version", printable(text)),
                {.advice = "write it like redis-6.2, redis-7.0 or valkey-8"});
  }
  return server;
}

std::string ServerVersion::name() const {
  return fmt::format("{}-{}.{}", family == Family::redis ? "redis" : "valkey", major, minor);
}

RdbVersion ServerVersion::rdb() const {
  const Release* const release = release_of(*this);
  return release != nullptr ? release->rdb : RdbVersion{};
}

bool ServerVersion::can_read(RdbVersion version) const { return reads(rdb(), version); }

bool ServerVersion::has_commands_of(int redis_major, int redis_minor) const {
  return from_redis(redis_major, redis_minor).includes(*this);
}

}  // namespace aofkit
