#pragma once

#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/codec/rdb_types.h>

namespace aofkit {

/// A key's value as an RDB or a `DUMP` holds it. It owns nothing.
struct StoredValue {
  std::uint8_t type = 0;
  RdbVersion version;
  std::string_view bytes;
  RdbItems* templates = nullptr;  ///< Of hashes, if it is from a file.

  [[nodiscard]] ValueType facts() const { return value_type(type, version); }
  [[nodiscard]] bool needs_template() const {
    return facts().kind == ValueKind::hash && type >= 30;
  }
  [[nodiscard]] bool can_expire_fields() const {
    return facts().kind == ValueKind::hash && type >= 22 && !needs_template();
  }
};

/// The key's name as it is stored, and its value. They last as `items.body_of` does.
inline std::pair<std::string_view, StoredValue> split_key(RdbItems& items, const RdbItem& key) {
  RdbBytes body = items.body_of(key);
  const std::string_view start = body.rest();
  body.skip_string();
  return {body.since(start), {key.id, *items.summary().version, body.rest(), &items}};
}

}  // namespace aofkit
