#include <aofkit/archive/store/ship/cutter.h>

namespace aofkit {

Cutter::Cutter(const CargoPart& cargo, const Cut& from) : last_(from) {
  if (cargo.unmarked_reach) return;
  marks_ = scan_marks(*cargo.part.open(), from.at);
  marks_.has_commands = marks_.found_wrong_crc = false;
  if (marks_.end == from.at) last_.reach = reach_at_mark();
}

Reach Cutter::reach_at_mark() const {
  const auto through = marks_.last ? marks_.last->through : std::nullopt;
  return {std::clamp(marks_.highest_stamp.value_or(UnixTime{}), UnixTime{}, unix_time(0xFFFF'FFFF)),
          through.value_or(Instant{})};
}

void Cutter::find_next_mark(const File& file, Offset end) {
  marks_.found_wrong_crc = false;
  for (ByteCount reach = kLargestPiece; marks_.end <= last_.at && !marks_.found_wrong_crc;
       reach *= 2) {
    const Offset until = std::min(last_.at + reach, end);
    marks_ = scan_marks(file, until, {}, marks_);
    if (until == end) break;
  }
}

std::optional<Cut> Cutter::next(const CargoPart& cargo) {
  const Offset end = cargo.part.end();
  if (last_.at >= end) return std::nullopt;
  const auto file = cargo.part.open();
  if (!cargo.unmarked_reach && marks_.end <= last_.at) find_next_mark(*file, end);
  // Where no mark accounts for the rest of a sealed part, its own checksum does.
  const bool goes_to_the_end =
      cargo.unmarked_reach ||
      (marks_.end <= last_.at && cargo.sealed_crc && !marks_.found_wrong_crc);
  const Offset goal = goes_to_the_end ? end : marks_.end;
  if (goal <= last_.at) return std::nullopt;
  if (!goes_to_the_end && goal - last_.at <= kLargestPiece) {
    return last_ = {goal, marks_.crc, reach_at_mark()};
  }
  Cut cut{std::min(goal, last_.at + kLargestPiece), last_.crc};
  cut.crc.add(*file, {last_.at, cut.at});
  if (cut.at == end && cargo.sealed_crc && cut.crc != *cargo.sealed_crc) return std::nullopt;
  if (cut.at == end && cargo.unmarked_reach) cut.reach = *cargo.unmarked_reach;
  return last_ = cut;
}

bool Cutter::has_met_damage(const CargoPart& cargo) const {
  if (last_.at >= cargo.part.end()) return false;
  const auto file = cargo.part.open();
  return is_damaged_after(marks_, *file, cargo.part.end()) ||
         has_foreign_writes_after(marks_, *file);
}

}  // namespace aofkit
