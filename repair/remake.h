#pragma once

#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/repair/part_repair.h>

namespace aofkit {

/// Converts parts, and salvages their RDBs. The diagnosis must outlive it and its producers.
class Remaker {
 public:
  Remaker(const Diagnosis& diagnosis, const RepairOptions& options);

  /// Whether the target is from before multi-part directories.
  [[nodiscard]] bool needs_single_file() const;

  /// Goes through the part once, writing nothing, and gives the repair a producer if it would
  /// change. With `always` it gets one in any case.
  void rehearse(PartRepair& part_repair, bool always = false);
  /// Adds what the rehearsals have shown. Throws a `refused` Error if the target would lose data.
  void conclude(Plan& plan, Loss& loss) const;

 private:
  void describe_losses(const std::string& name, const ConvertedRdb& rdb);

  const Diagnosis& diagnosis_;
  Conversion conversion_;
  Progress progress_;
  Losses losses_;
  Plan text_;
  ByteCount lost_bytes_ = 0;
};

}  // namespace aofkit
