#pragma once

#include <aofkit/aofdir/read/stored_keys.h>

// What a server would allocate for a key, added up from its own structures, each rounded up as
// jemalloc does. docs/past.md says how near that comes.
namespace aofkit {

class MemoryModel {
 public:
  /// `writer` is as in an `RdbSummary`.
  explicit MemoryModel(std::string_view writer);

  [[nodiscard]] ByteCount of_empty_server() const {
    return (layout_ == Layout::redis_8_2 ? 760 : 920) * kKiB;
  }
  /// With its share of the table of keys at a middling load. Throws an `RdbFault` at a damaged
  /// value.
  [[nodiscard]] ByteCount of(const StoredKey& key);
  /// What the table of that many keys takes beyond those shares. It may be below zero.
  [[nodiscard]] std::int64_t rest_of_table(std::uint64_t keys) const;

 private:
  enum class Layout { redis_7_0, redis_7_2, redis_8_2, valkey_8_1 };
  struct KeyShape {
    ByteCount name_size = 0;
    ByteCount length = 0;  // Of a string.
    bool is_text = false;
    bool is_number = false;
    bool expires = false;

    bool operator==(const KeyShape&) const = default;
  };

  [[nodiscard]] ByteCount allocated(ByteCount size) const;
  [[nodiscard]] ByteCount of_text(ByteCount size, ByteCount more = 0) const;
  [[nodiscard]] ByteCount of_table(std::uint64_t entries) const;
  [[nodiscard]] ByteCount of_entry(bool has_value) const;
  [[nodiscard]] ByteCount of_elements(const ValueSource& value) const;
  [[nodiscard]] ByteCount of_nodes(const ValueSource& value) const;
  [[nodiscard]] ByteCount of_stream(const ValueSource& value) const;
  [[nodiscard]] ByteCount of_content(const StoredKey& key) const;

  [[nodiscard]] ByteCount of_key(const KeyShape& key) const;

  Layout layout_ = Layout::redis_7_0;
  // Most keys have the shape of the one before.
  KeyShape last_shape_{.name_size = ~ByteCount{0}};
  ByteCount last_memory_ = 0;
};

}  // namespace aofkit
