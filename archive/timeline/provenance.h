#pragma once

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

/// Where a generation's commands come from.
struct Provenance {
  std::string source;  ///< A URL, or a host and a folder.
  std::string server;  ///< Such as "redis-7.0.15".
};

/// From an archive's keys, or else from what the base says of its writer. Either may be empty.
Provenance provenance_of(const PartList& generation);

/// Who made the base of a generation. Only an archive records that.
BaseMaker maker_of(const PartList& generation);

/// When an archive took this base in.
std::optional<Instant> time_taken(const Part& base);

/// The RDB field in which `backup --scan` notes its first and its last second, as "FROM-TO".
inline constexpr std::string_view kScanField = "aofkit-scan";

/// Nothing unless a scan made this base, or if it cannot be read.
std::optional<TimeRange> scan_times_of(const Part& base);
std::string warning_of_scan(TimeRange times);

}  // namespace aofkit
