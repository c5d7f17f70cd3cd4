#pragma once

#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/scan/committed_scan.h>

namespace aofkit {

/// `scan_committed`, with helpers scanning ahead.
CommittedScan scan_committed_in_parallel(const File& file, const Tally& start, Offset end,
                                         Sharing sharing, const Progress& progress = {},
                                         const MakeWatch& make_watch = {});

}  // namespace aofkit
