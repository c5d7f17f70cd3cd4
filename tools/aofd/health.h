#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

/// The one verdict: why a restore of the newest second would fail or be stale, or why aofd cannot
/// do its other work. Empty if it is healthy.
std::vector<std::string> problems_in(const DaemonStatus& status);

/// Those of them that keep the archive from being restorable.
std::vector<std::string> archive_problems_in(const DaemonStatus& status);

/// Those of them that concern the store. One that is away for a short while is only a warning.
std::vector<std::string> store_problems_in(const DaemonStatus& status);

/// What is wrong with the directory and its rewrites, whether or not there is an archive.
std::vector<std::string> rewrite_problems_in(const DaemonStatus& status);

/// Damage that the last drill found, and that a restore of the newest second does not meet.
std::vector<std::string> old_damage_in(const DaemonStatus& status);

std::vector<std::string> problems_of_shard(const ShardStatus& shard);

/// The seconds of the last day that neither the archive nor the store has; empty if there are none.
std::string describe_recent_loss(const DaemonStatus& status);

/// What the operator should know, though it is no fault yet.
std::vector<std::string> warnings_in(const DaemonStatus& status);

}  // namespace aofkit::cli
