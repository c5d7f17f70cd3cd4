#pragma once

// Internal: json.hpp is too heavy for a public header.

#include <optional>

#include <nlohmann/json.hpp>

#include <aofkit/core/escape.h>
#include <aofkit/core/units.h>

namespace aofkit {

using Json = nlohmann::ordered_json;

// Every value that may hold a user's bytes, or may be absent, enters JSON through `json_of`.
inline Json json_of(std::string_view bytes) { return to_json_text(bytes); }
inline Json json_of(const std::string& bytes) { return to_json_text(bytes); }
inline Json json_of(const Path& path) { return to_json_text(path.string()); }
inline Json json_of(UnixTime time) { return unix_seconds(time); }
inline Json json_of(std::uint64_t count) { return count; }

template <class Line, class Number>
Json json_of(Place<Line, Number> place) {
  return place.value();
}

template <class Value>
Json json_of(const std::optional<Value>& value) {
  return value ? json_of(*value) : Json{};
}

template <class Value>
Json json_of(const std::vector<Value>& values) {
  Json array = Json::array();
  for (const Value& value : values) array.push_back(json_of(value));
  return array;
}

/// In ASCII, so that no byte can steer a terminal. An `indent` of -1 gives one line.
inline std::string json_text(const Json& value, int indent = 2) {
  return value.dump(indent, ' ', true, Json::error_handler_t::replace);
}

/// The bytes that `json_of` turned into this string.
inline std::string bytes_of(const Json& text) { return from_json_text(text.get<std::string>()); }

}  // namespace aofkit
