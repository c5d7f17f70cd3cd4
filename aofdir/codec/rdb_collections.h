#pragma once

#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/codec/rdb_types.h>

namespace aofkit {

/// One element of a list, a set, a sorted set or a hash. Its views last for one call.
struct Element {
  std::string_view name;   ///< The member, or the field.
  std::string_view value;  ///< Of a field.
  double score = 0;
  std::optional<std::int64_t> expiry;  ///< Of a field, in Unix milliseconds.
};

/// Decodes the value of a key of one of those four kinds, in any encoding. `items` has its hash
/// templates. Throws an `RdbFault` if the value is damaged.
void for_each_element(RdbItems& items, std::uint8_t type, RdbBytes value,
                      const std::function<void(const Element&)>& visit);

}  // namespace aofkit
