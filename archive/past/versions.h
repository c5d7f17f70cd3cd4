#pragma once

#include <aofkit/archive/history/history_reader.h>
#include <aofkit/archive/past/version_tracer.h>

namespace aofkit {

/// Hands over each value that the keys had, key by key and oldest first, starting with the one that
/// stood at `since`. A key's move to another shard is no version. The files of a cluster are named
/// with their shards. Returns the warnings.
std::vector<std::string> for_each_version(const HistoryReader& source,
                                          const VersionOptions& options,
                                          const std::function<void(const KeyVersion&)>& visit);

}  // namespace aofkit
