#pragma once

#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/repair.h>

namespace aofkit {

/// A span of the original to keep, and bytes to put after it.
struct Fragment {
  Span keep;
  std::string bridge;
};

/// Writes all of a file's new content.
using Producer = std::function<void(const Sink&)>;

/// What becomes of one part.
struct PartRepair {
  const ExaminedPart* examined = nullptr;
  std::vector<Damage> dropped;
  bool goes_whole = false;
  bool is_corrupt = false;                   ///< Then it must change in one step with the others.
  Salvaging salvaging = Salvaging::nothing;  ///< Of its RDB.
  bool drops_bad_commands = false;
  Producer produce;

  [[nodiscard]] const Part& part() const { return examined->part; }
  [[nodiscard]] bool changes() const { return goes_whole || !dropped.empty() || produce; }
  [[nodiscard]] std::vector<Fragment> pieces() const;
};

/// Whether these options remove the module or the command that it is about.
bool is_dropped(const Surprise& objection, const RepairOptions& options);

/// The findings that stand in the way of a repair with these options.
std::vector<Finding> obstacles_to(const Diagnosis& diagnosis, const RepairOptions& options);

/// What damage alone asks for, of one AOF's parts or of a snapshot.
std::vector<PartRepair> part_repairs_of(const std::vector<ExaminedPart>& parts, RepairMode mode,
                                        const Location& location);

}  // namespace aofkit
