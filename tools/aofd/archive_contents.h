#pragma once

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/cluster/topology/cluster_times.h>

namespace aofkit::cli {

struct GenerationSummary {
  std::string file;  ///< Its first.
  TimeSet restorable;
  ByteCount size = 0;
  ByteCount base_size = 0;
  std::optional<std::string> break_reason;
  std::optional<Instant> taken;
  bool is_first_ever = false;
};

/// The archive, as its files show it.
struct ArchiveContents {
  std::vector<TimeRange> restorable;
  std::optional<UnixTime> newest;  ///< The last to be written; after a step back not the highest.
  std::size_t gaps = 0;
  std::size_t generations = 0;
  ByteCount size = 0;
  bool is_condemned = false;
  bool is_suspended = false;
  bool repeats_seconds = false;  ///< The clock now shows a second that it has shown before.
  ShardTimes times;
  std::vector<GenerationSummary> timeline;  ///< Oldest first. For a whole cluster, its log's.
};

/// Nothing where the archive cannot be read.
std::optional<ArchiveContents> contents_of(FileSystem& files, const Location& archive);

inline double as_seconds(Duration duration) {
  return std::chrono::duration<double>{duration}.count();
}

}  // namespace aofkit::cli
