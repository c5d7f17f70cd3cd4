#pragma once

#include <aofkit/aofdir/codec/rdb_walker.h>

namespace aofkit {

/// Brings a new `walker` of all of `file`, up to `end`, most of the way there, with helpers walking
/// ahead.
void walk_in_parallel(RdbWalker& walker, const File& file, Offset end, Instant now,
                      Sharing sharing);

}  // namespace aofkit
