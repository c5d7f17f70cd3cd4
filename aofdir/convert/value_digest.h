#pragma once

#include <array>
#include <bit>
#include <functional>

#include <aofkit/aofdir/codec/rdb_collections.h>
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

/// Of an element, wherever it stands. Without `by_deadline` it counts only whether a field expires,
/// and not when.
std::uint64_t digest_of_element(const Element& element, bool by_deadline = true);
std::uint64_t digest_of_entry(StreamId id, const std::vector<std::string>& pairs);

/// Whether aofkit can only copy it. Its bytes may then differ where its data does not.
bool is_opaque(const StoredValue& value);

/// Of what clients can read from a value, in any encoding; of an opaque one, of its bytes. Fields
/// that have run out by `gone` are left out, and the result is nothing if no field is left.
std::optional<std::uint64_t> digest_of_value(const ValueSource& value, const Deadlines& gone = {},
                                             bool by_deadline = true);

}  // namespace aofkit
