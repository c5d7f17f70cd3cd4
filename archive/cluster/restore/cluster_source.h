#pragma once

#include <functional>

#include <aofkit/aofdir/location.h>
#include <aofkit/archive/cluster/topology/members.h>

namespace aofkit {

using ReadMember = std::function<void(FileSystem&, const Location&)>;

/// A cluster's archive, in a folder or in a store.
struct ClusterSource {
  Location place;  ///< Only its `dir` and `arguments` count.
  std::vector<std::string> logs;
  /// Shows one member as an archive, for the length of the call. `work` may be run again.
  std::function<void(const std::string& member, const ReadMember& work)> read;
};

/// Nothing unless the folder is a cluster's archive. `files` must outlive the result.
std::optional<ClusterSource> cluster_in_folder(FileSystem& files, const Path& folder);

}  // namespace aofkit
