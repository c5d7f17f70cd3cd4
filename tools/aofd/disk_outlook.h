#pragma once

#include <aofkit/archive/retention.h>

#include "tools/aofd/archive_contents.h"

namespace aofkit::cli {

/// The archive's size at some time.
struct SizeSample {
  Instant at;
  ByteCount size = 0;
  std::string oldest_generation;  ///< Once that is dropped, the size is no longer comparable.
};

/// How fast the archive grows, before retention drops anything.
struct ArchiveGrowth {
  double bytes_per_second = 0;
  Duration measured_over{};
};

/// Over as much of the archive as shows it. `caught_up` is from after the first backlog was copied,
/// which is no growth. Nothing in the first seconds.
std::optional<ArchiveGrowth> growth_of(const ArchiveContents& contents,
                                       const std::optional<SizeSample>& caught_up, Instant now);

/// If the archive goes on so, and nothing else writes to its disk. At most one of the two is set.
struct DiskOutlook {
  std::optional<Duration> full_in;
  std::optional<ByteCount> levels_off_at;  ///< Where retention holds it, before the disk is full.
};

DiskOutlook outlook_for(const ArchiveContents& contents, const ArchiveGrowth& growth,
                        ByteCount free, const Retention& retention, Instant now);

}  // namespace aofkit::cli
