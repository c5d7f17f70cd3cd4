#pragma once

#include <bitset>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace aofkit {

inline constexpr std::size_t kSlotCount = 16384;

/// For working with slots. `SlotRanges` is the same in little memory.
using SlotSet = std::bitset<kSlotCount>;

/// Both ends are included.
struct SlotRange {
  std::uint16_t first = 0;
  std::uint16_t last = 0;

  bool operator==(const SlotRange&) const = default;
};

using SlotRanges = std::vector<SlotRange>;

SlotSet slot_set_of(const SlotRanges& ranges);
SlotRanges ranges_of(const SlotSet& set);
std::size_t count_slots(const SlotRanges& ranges);

/// Such as "0-99,105". Empty for none.
std::string format_slots(const SlotRanges& ranges, char separator = ',');
/// Nothing if it is not such a text.
std::optional<SlotRanges> parse_slots(std::string_view text, char separator = ',');

}  // namespace aofkit
