#pragma once

#include <aofkit/aofdir/owned_directory.h>

namespace aofkit {

/// Gives a new incr the replication offset that Redis 8 would resume from, if the manifest has
/// such offsets. With `stays_empty` it also keeps the sign of a clean stop.
void carry_replication_offset(const OwnedDirectory& directory, Entry& next_incr, bool stays_empty);

}  // namespace aofkit
