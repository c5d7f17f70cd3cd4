#pragma once

#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/drill/drill_site.h>
#include <aofkit/archive/replica/replica_source.h>
#include <aofkit/archive/replica/sentinel_watch.h>
#include <aofkit/archive/store/ship/shipping_loop.h>

#include "tools/cli/shared_options.h"

namespace aofkit::cli {

struct ListenAddress {
  std::string host;
  std::uint16_t port = 0;
};

struct DaemonSettings {
  std::optional<Path> path;  ///< The live directory; nothing under `--replicaof`.
  Names names;
  std::optional<Endpoint> redis;
  SharedRewritePolicy rewrite;
  std::optional<ArchiveOptions> archive;
  std::optional<ReplicaOptions> replica;
  /// With this, `archive` and `stores` are those of the whole cluster, or of one of its members.
  std::optional<Share> cluster;
  std::vector<ShippingOptions> stores;  ///< They differ only in their URLs.
  DrillSettings drills;
  bool keeps_settings = false;
  Duration wait_for_server{};           ///< At a stop.
  bool is_one_of_many_servers = false;  ///< Then it looks less often while nothing happens.

  [[nodiscard]] bool follows_sentinels() const { return replica && replica->primary.sentinels; }
};

/// Names and values, for each of a server's metrics.
using Labels = std::map<std::string, std::string>;

Labels labels_from(const Arguments& arguments);
ListenAddress listen_from(const Arguments& arguments);

/// Throws a usage Error for options that do not go together.
DaemonSettings settings_from(const Arguments& arguments, FileSystem& files,
                             SharedRewritePolicy rewrite);

/// The one part of them that a running aofd can take anew.
RewritePolicy rewrite_policy_from(const Arguments& arguments);

/// For each option that can do nothing, why.
std::vector<std::string> warnings_about(const Arguments& arguments);

/// The AOF to watch. Throws a usage Error if the archive would lie in it, and another if it is not
/// there.
Location find_directory(FileSystem& files, const DaemonSettings& settings);

/// Throws what a start would throw, as far as that shows without a write or a connection. Returns
/// what a start would wait for.
std::optional<Error> require_startable(FileSystem& files, const DaemonSettings& settings);

}  // namespace aofkit::cli
