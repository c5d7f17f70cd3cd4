#pragma once

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/cluster/topology/slots.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/tiers.h>
#include <aofkit/core/json.h>

namespace aofkit::cli {

/// `layout`, `dir`, `base`, `incr`, `history`, `size` and `problems`: what `inspect` and aofd
/// share.
Json view_to_json(const View& view);

Json ranges_to_json(const std::vector<TimeRange>& ranges);
Json kept_to_json(const KeptSeconds& kept);
Json slots_to_json(const SlotRanges& slots);

/// What stops a server from starting, or a time from being restored, as far as the manifest and the
/// file names show.
std::vector<std::string> problems_of(const View& view);

}  // namespace aofkit::cli
