#pragma once

#include <compare>
#include <optional>
#include <string>

#include <aofkit/aofdir/codec/rdb.h>

namespace aofkit {

/// A release line of a server, such as `redis-7.0` or `valkey-8`.
struct ServerVersion {
  enum class Family { redis, valkey };

  Family family = Family::redis;
  int major = 0;
  int minor = 0;

  /// Throws a usage Error. A missing minor number means 0, the line's oldest release.
  static ServerVersion parse(std::string_view text);

  [[nodiscard]] std::string name() const;

  /// The newest RDB that it writes and reads.
  [[nodiscard]] RdbVersion rdb() const;
  [[nodiscard]] bool can_read(RdbVersion version) const;

  /// Whether it knows every command that Redis had in this release. Valkey parted at 7.2, and has
  /// only some of the later ones.
  [[nodiscard]] bool has_commands_of(int redis_major, int redis_minor) const;
};

}  // namespace aofkit
