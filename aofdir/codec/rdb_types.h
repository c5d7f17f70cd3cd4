#pragma once

// What each value type of an RDB is, and which versions have it.

#include <aofkit/aofdir/codec/rdb.h>

namespace aofkit {

enum class ValueKind { string, list, set, sorted_set, hash, stream, module, other };

struct ValueType {
  ValueKind kind = ValueKind::other;  ///< `other` for one that aofkit can only copy.
  std::string_view name;              ///< For a message, such as "an array".
  int since = 0;                      ///< The first version that has it, in `dialect`.
  std::optional<RdbDialect> dialect;  ///< Nothing if both have it.

  [[nodiscard]] bool is_in(RdbVersion version) const {
    return version.number >= since && dialect.value_or(version.dialect) == version.dialect;
  }
};

ValueType value_type(std::uint8_t type, RdbVersion version);

/// One of the kind `other`, which `for_each_array_element` can read.
inline bool is_array(std::uint8_t type, RdbVersion version) {
  return type == 28 && version.dialect == RdbDialect::redis;
}

/// As `TYPE` says it.
std::string_view type_name(ValueKind kind);
std::string_view type_name(std::uint8_t type, RdbVersion version);

}  // namespace aofkit
