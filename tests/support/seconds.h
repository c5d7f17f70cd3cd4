#pragma once

#include <optional>
#include <string>
#include <vector>

#include <aofkit/core/format.h>

// Times as small numbers, for tables of cases.
namespace aofkit::testing {

inline TimeRange seconds(int from, int to) { return {unix_time(from), unix_time(to)}; }

/// Such as "[1 5][7 9]".
inline std::string text_of(const std::vector<TimeRange>& ranges) {
  std::string text;
  for (const TimeRange& range : ranges) {
    text += fmt::format("[{} {}]", unix_seconds(range.from), unix_seconds(range.to));
  }
  return text;
}

inline std::string text_of(const std::optional<TimeRange>& range) {
  return range ? text_of(std::vector{*range}) : "";
}

}  // namespace aofkit::testing
