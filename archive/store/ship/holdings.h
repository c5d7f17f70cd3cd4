#pragma once

#include <aofkit/archive/store/layout/lineup.h>
#include <aofkit/archive/store/ship/shipper.h>
#include <aofkit/archive/timeline/time_set.h>

namespace aofkit {

// The seconds that a restore can have from a store, as far as its writer can tell without reading
// it.

/// By the markers and the listing alone, as `inspect` finds them.
TimeSet seconds_listed(FileSystem& local, const ObjectStore& store, const Lineup& lineup);

/// `held`, brought up to date for the archive's generations that `shipper` has got into the store.
TimeSet with_seconds_shipped(const TimeSet& held, const View& archive, const Shipper& shipper,
                             std::span<const AgeRecipient> recipients);

}  // namespace aofkit
