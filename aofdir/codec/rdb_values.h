#pragma once

#include <map>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/rdb_input.h>

namespace aofkit {

inline constexpr std::uint8_t kHighestRdbType = 36;
inline constexpr std::size_t kMaxModules = 1'000;

/// The nine characters by which a module names a type of its own.
std::string module_name(std::uint64_t id);

/// Knows the layout of every value type, and so how to step over one.
class RdbValues {
 public:
  RdbValues(RdbInput& input, RdbVersion version, std::set<std::string>& modules)
      : input_(input), version_(version), modules_(modules) {}

  /// Steps over a key and its value. Throws an `unknown` fault for a type with no known layout.
  void skip_entry(std::uint8_t type);

  /// Steps over fields in order. Each letter is one: `s` a string, `l` a length, `8` eight bytes,
  /// `i` a stream id, `d` a number as text.
  void skip_fields(std::string_view layout);
  /// Reads a count, then steps over that many of `layout`. Returns the count.
  std::uint64_t skip_list(std::string_view layout);

  void note_module(std::uint64_t id);
  void skip_module_items();
  void define_hash_template();
  [[nodiscard]] bool has_hash_templates() const { return !template_sizes_.empty(); }

 private:
  bool skip_shared_type(std::uint8_t type);
  bool skip_redis_type(std::uint8_t type);
  bool skip_valkey_type(std::uint8_t type);
  void skip_stream(int level);
  void skip_array();
  std::uint64_t skip_template_fields();
  void skip_strings(std::uint64_t count);

  RdbInput& input_;
  RdbVersion version_;
  std::set<std::string>& modules_;
  std::map<std::uint64_t, std::uint64_t> template_sizes_;
};

}  // namespace aofkit
