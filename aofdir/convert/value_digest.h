#pragma once

#include <array>
#include <bit>
#include <functional>

#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/codec/stored_value.h>
#include <aofkit/aofdir/convert/deadlines.h>

namespace aofkit {

/// Of things in order. It is for comparing within one process, and is never stored.
class ValueDigest {
 public:
  ValueDigest& add(std::string_view bytes) { return add(std::hash<std::string_view>{}(bytes)); }
  ValueDigest& add(StreamId id) { return add(id.time).add(id.number); }
  ValueDigest& add(std::uint64_t number) {
    const auto both = std::bit_cast<std::array<char, 16>>(std::array{value_, number});
    value_ = std::hash<std::string_view>{}({both.data(), both.size()});
    return *this;
  }
  [[nodiscard]] std::uint64_t value() const { return value_; }

 private:
  std::uint64_t value_ = 0;
};

/// Of a list, a set, a sorted set or a hash, in any encoding. Fields that have run out by `gone`
/// are left out, and the result is nothing if no element is left. Without `by_deadline` it counts
/// only whether a field expires, and not when.
std::optional<std::uint64_t> digest_of_elements(const StoredValue& collection, bool by_deadline,
                                                const Deadlines& gone = {});

/// Of its entries and its last id. `on_entry` sees each entry's id.
ValueDigest digest_of_entries(const StoredStream& stream,
                              const std::function<void(StreamId)>& on_entry = {});

}  // namespace aofkit
