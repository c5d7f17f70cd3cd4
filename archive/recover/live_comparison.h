#pragma once

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/past/point_data.h>

namespace aofkit {

/// Compares a point of a source with a live server or cluster, whose keys wait under TMPDIR. A key
/// that differs is read again on both sides, and is handed over only if it differs each time.
/// Returns the source's side, with all the warnings.
PointData compare_with_live(const HistoryReader& source, const RestoreTarget& target,
                            const Endpoint& server, const KeyChoice& keys,
                            const CopyOptions& options,
                            const std::function<void(const Difference&, const Comparison&)>& visit);

}  // namespace aofkit
