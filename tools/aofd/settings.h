#pragma once

#include <aofkit/archive/replica/replica_source.h>
#include <aofkit/archive/store/ship/shipping.h>

#include "tools/cli/shared_options.h"

namespace aofkit::cli {

struct ListenAddress {
  std::string host;
  std::uint16_t port = 0;
};

struct DaemonSettings {
  std::optional<Path> path;  ///< The live directory; nothing under `--replicaof`.
  Names names;
  ListenAddress listen;
  std::optional<Endpoint> redis;
  RewritePolicy rewrite;
  std::optional<ArchiveOptions> archive;
  std::optional<ReplicaOptions> replica;
  std::optional<ShippingOptions> store;
  Duration store_max_lag{};
};

CommandSpec daemon_spec();

/// Throws a usage Error for options that do not go together.
DaemonSettings settings_from(const Arguments& arguments, FileSystem& files);

}  // namespace aofkit::cli
