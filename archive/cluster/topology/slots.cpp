#include <aofkit/archive/cluster/topology/slots.h>
#include <aofkit/core/text.h>

namespace aofkit {

SlotSet slot_set_of(const SlotRanges& ranges) {
  SlotSet set;
  for (const SlotRange& range : ranges) {
    set |= ~SlotSet{} >> (kSlotCount - 1 - range.last + range.first) << range.first;
  }
  return set;
}

SlotRanges ranges_of(const SlotSet& set) {
  SlotRanges ranges;
  for (std::uint16_t slot = 0; slot < kSlotCount; ++slot) {
    if (!set[slot]) continue;
    if (ranges.empty() || ranges.back().last + 1 != slot) ranges.push_back({slot, slot});
    ranges.back().last = slot;
  }
  return ranges;
}

std::size_t count_slots(const SlotRanges& ranges) {
  std::size_t count = 0;
  for (const SlotRange& range : ranges) count += 1U + range.last - range.first;
  return count;
}

std::string format_slots(const SlotRanges& ranges, char separator) {
  std::string text;
  for (const SlotRange& range : ranges) {
    if (!text.empty()) text += separator;
    text += std::to_string(range.first);
    if (range.last != range.first) text += '-' + std::to_string(range.last);
  }
  return text;
}

std::optional<SlotRanges> parse_slots(std::string_view text, char separator) {
  SlotRanges ranges;
  for (const std::string_view piece : split(text, separator)) {
    if (piece.empty()) continue;
    const auto first = parse_number<std::uint16_t>(piece.substr(0, piece.find('-')));
    const auto last = parse_number<std::uint16_t>(piece.substr(piece.find('-') + 1));
    if (!first || !last || *first > *last || *last >= kSlotCount) return std::nullopt;
    ranges.push_back({*first, *last});
  }
  return ranges;
}

}  // namespace aofkit
