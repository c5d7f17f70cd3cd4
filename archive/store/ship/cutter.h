#pragma once

// Where a part is cut into pieces: at marks, and inside a batch only where that is too large.

#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/store/ship/cargo.h>

namespace aofkit {

struct Cut {
  Offset at;
  Crc64 crc;  ///< Of all of the part before it.
  Reach reach;
};

/// Goes through one part, which may grow, from one cut to the next. It can be copied.
class Cutter {
 public:
  Cutter() = default;
  /// Goes on from a cut that an earlier run made.
  Cutter(const CargoPart& cargo, const Cut& from);

  /// Nothing at the end, at an unfinished batch, or at one that is not as its mark says.
  std::optional<Cut> next(const CargoPart& cargo);

  [[nodiscard]] const Cut& last() const { return last_; }
  /// Whether it has passed a command since the last call.
  bool take_has_commands() { return std::exchange(marks_.has_commands, false); }
  /// After `next` has given nothing: whether commands follow that no mark will ever vouch for.
  [[nodiscard]] bool has_met_damage(const CargoPart& cargo) const;

 private:
  void find_next_mark(const File& file, Offset end);
  [[nodiscard]] Reach reach_at_mark() const;

  Cut last_;
  MarkScan marks_;
};

}  // namespace aofkit
