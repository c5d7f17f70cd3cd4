#pragma once

#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/scan/committed_scan.h>

namespace aofkit {

/// `scan_committed`, with helpers scanning ahead.
CommittedScan scan_committed_in_parallel(const File& file, const Tally& start, Offset end,
                                         Sharing sharing, const Progress& progress = {},
                                         const MakeWatch& make_watch = {});

/// The first place from `near` on that looks like the start of a command. It may lie inside a
/// value.
std::optional<Offset> guess_boundary(const File& file, Offset near, Offset end);

}  // namespace aofkit
