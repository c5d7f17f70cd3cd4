#pragma once

// A place in a replication stream, as it is written in a mark.

#include <optional>
#include <string>
#include <string_view>

#include <aofkit/core/units.h>

namespace aofkit {

using StreamOffset = Place<struct StreamLine, std::uint64_t>;

struct ReplicationPosition {
  std::string id;
  StreamOffset offset;
  Db db;

  [[nodiscard]] std::string text() const;
  static std::optional<ReplicationPosition> parse(std::string_view text);
};

/// Forty letters or digits.
bool is_replication_id(std::string_view text);

}  // namespace aofkit
