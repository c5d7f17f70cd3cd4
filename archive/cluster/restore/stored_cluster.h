#pragma once

#include <aofkit/archive/cluster/restore/cluster_source.h>
#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/core/log.h>

namespace aofkit {

/// The members of a cluster's archive in a store, each listed when it is first read.
class StoredCluster {
 public:
  StoredCluster(FileSystem& local, std::string url, ReadOptions options, Log warn);

  /// Nothing unless the store is a cluster's. This must outlive the result.
  std::optional<ClusterSource> source();
  /// Before any member is read.
  void unlock_with(std::vector<AgeIdentity> identities) {
    options_.identities = std::move(identities);
  }
  [[nodiscard]] std::string url_of(const std::string& member) const { return url_ + '/' + member; }
  StoreReader& reader_of(const std::string& member);

 private:
  FileSystem& local_;
  std::string url_;
  ReadOptions options_;
  Log warn_;
  std::map<std::string, std::unique_ptr<StoreReader>> readers_;
};

}  // namespace aofkit
