#pragma once

#include <aofkit/archive/cluster/restore/cluster_restore.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

/// What `restore` and `backup` print for a cluster.
void report_cluster_copy(const Invocation& run, const ClusterCopy& copy);

/// What `inspect` prints for a cluster, up to the window; or all of its JSON.
void report_cluster(const Invocation& run, const ClusterHistory& history);

void add_to_plan(Plan& all, const Plan& own, const std::string& member);

}  // namespace aofkit::cli
