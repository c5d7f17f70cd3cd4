#pragma once

#include <aofkit/archive/source.h>

namespace aofkit::cli {

/// The watched directory, as of the last look. It holds no file open.
struct DirectoryStatus {
  std::optional<View> view;
  std::string problem = "it has not been looked at yet";
  bool in_use = false;
  ByteCount baseline = 0;  ///< Its size after the last rewrite seen, or else its base's.
  std::uint64_t rewrites = 0;
  ByteCount stale_temp_bytes = 0;
  std::optional<ByteCount> free_bytes;
};

/// The archive, as its files show it.
struct ArchiveContents {
  std::vector<TimeRange> restorable;
  std::size_t gaps = 0;
  std::size_t generations = 0;
  ByteCount size = 0;
  std::optional<ByteCount> free_bytes;
};

/// All that aofd reports, at one moment.
struct DaemonStatus {
  Instant now;
  Instant started;
  DirectoryStatus directory;
  RewriteStatus rewrite;
  std::optional<ServerStatus> server;
  std::optional<ArchiveStatus> archive;
  ArchiveContents contents;

  /// Empty if it is healthy.
  [[nodiscard]] std::vector<std::string> problems() const;
  [[nodiscard]] ByteCount size() const {
    return directory.view ? total_size(directory.view->parts) : 0;
  }
  [[nodiscard]] double growth() const {
    return growth_percentage(size(), rewrite.baseline.value_or(directory.baseline));
  }
  [[nodiscard]] double archive_lag_seconds() const;
};

inline double as_seconds(Duration duration) {
  return std::chrono::duration<double>{duration}.count();
}

std::string status_to_json(const DaemonStatus& status);
/// Nothing while there is no AOF.
std::optional<std::string> manifest_to_json(const DaemonStatus& status);
/// In Prometheus's text format.
std::string status_to_metrics(const DaemonStatus& status);

}  // namespace aofkit::cli
