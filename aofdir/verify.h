#pragma once

// For work that must not build on damage: examine, and throw at the first fault.

#include <aofkit/aofdir/examine.h>

namespace aofkit {

/// What to do about a torn end of the last part.
enum class TornEnd { refuse, leave_out };

/// A part, and how much of it to use.
struct Slice {
  Part part;
  Offset end;
  Db highest_db;
};

/// Throws an Error for the first damage. `location` is for the advice.
void require_sound(const Examination& found, const Part& part, const Location& location,
                   TornEnd torn_end);

/// The warning for a torn end that a reader has passed over.
std::string torn_end_left_out(const Part& part, Offset from);

/// Whether `file` has the CRC64 that the manifest gives for `entry`, if it gives one.
bool has_listed_crc(const Entry& entry, const File& file, const Progress& progress = {});
/// For a part of an archive: `content` is that part, or a copy of it or of its start.
void require_checksums(const Part& part, const File& content, const Location& location);

/// Examines `parts[index]` as one of a generation, whose first part is the base if it has one.
Examination examine_among(const std::vector<Part>& parts, std::size_t index,
                          const Progress& progress);

/// Requires a generation's parts to be sound, and returns what is committed in each.
std::vector<Slice> sound_slices(const std::vector<Part>& parts, const Location& location,
                                TornEnd torn_end, const Progress& progress = {});

}  // namespace aofkit
