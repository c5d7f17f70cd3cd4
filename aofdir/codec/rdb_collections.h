#pragma once

#include <aofkit/aofdir/codec/value_input.h>

namespace aofkit {

/// One element of a list, a set, a sorted set or a hash. Its views last for one call.
struct Element {
  std::string_view name;   ///< The member, or the field.
  std::string_view value;  ///< Of a field.
  double score = 0;
  std::optional<std::int64_t> expiry;  ///< Of a field, in Unix milliseconds.
};

/// Decodes a value of one of those four kinds, in any encoding. Throws an `RdbFault` if it is
/// damaged.
void for_each_element(const ValueSource& value, const std::function<void(const Element&)>& visit);

/// The same for one of Redis 8.8's arrays. Each element's `name` is its index.
void for_each_array_element(const ValueSource& value,
                            const std::function<void(const Element&)>& visit);

}  // namespace aofkit
