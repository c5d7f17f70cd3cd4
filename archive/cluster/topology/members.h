#pragma once

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/cluster/topology/slots.h>

namespace aofkit {

// A cluster's archive is a folder of ordinary archives, its members: one for each shard, and one
// with the log of the slot map for each aofd. A store has the same names below its prefix.

inline constexpr std::string_view kLogPrefix = "aofkit-cluster";

/// Which part of a cluster one of several aofd takes.
struct Share {
  std::uint32_t number = 1;
  std::uint32_t count = 1;

  /// `NUMBER/COUNT`.
  static std::optional<Share> parse(std::string_view text);
  static std::optional<Share> of_log(std::string_view name);

  /// Whether the middle one of these slots lies in this share of all slots.
  [[nodiscard]] bool takes(const SlotRanges& slots) const;
  [[nodiscard]] std::string log_name() const;
  /// From the first `letters` of a node's id.
  [[nodiscard]] std::string shard_name(std::string_view node_id, std::size_t letters) const;
  [[nodiscard]] bool has_named(std::string_view shard) const;
};

bool is_shard_name(std::string_view name);

/// The names of its logs. Empty unless the folder is a cluster's archive.
std::vector<std::string> cluster_logs_in(FileSystem& files, const Path& folder);

}  // namespace aofkit
