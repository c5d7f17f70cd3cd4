#pragma once

// For work that must not build on damage: examine, and throw at the first fault.

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>

namespace aofkit {

/// What to do about a torn end of the last part.
enum class TornEnd { refuse, leave_out };

/// A part, and how much of it to use.
struct PartRange {
  Part part;
  Offset end;
  Db highest_db;
  Offset commands_begin;
  bool imports_slots = false;
  std::uint64_t commands = 0;
  bool is_walkable = false;   ///< It starts with an RDB of which aofkit knows every item.
  std::vector<Span> omitted;  ///< Commands that are not to be used.
  std::uint64_t keys = 0;     ///< In its RDB.
  std::optional<ByteCount> used_memory;  ///< As its RDB says.
};

/// Up to the first damage.
PartRange range_of(const Part& part, const Examination& found);

/// Throws an Error for the first damage. `operand` is for the advice.
void require_sound(const Examination& found, const Part& part, const Operand& operand,
                   TornEnd torn_end);

/// The warning for a torn end that a reader has passed over.
std::string torn_end_left_out(const Part& part, Offset from);

/// Examines `parts[index]` as one of a generation, whose first part is the base if it has one.
Examination examine_among(const std::vector<Part>& parts, std::size_t index,
                          const Progress& progress);

/// Requires a generation's parts to be sound, and returns what is committed in each.
std::vector<PartRange> require_sound_ranges(const std::vector<Part>& parts, const Operand& operand,
                                            TornEnd torn_end, const Progress& progress = {});

}  // namespace aofkit
