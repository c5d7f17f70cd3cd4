#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/retention/thinning.h>
#include <aofkit/archive/store/layout/generation_order.h>
#include <aofkit/core/plan.h>

namespace aofkit {

struct StoreRetention {
  std::optional<Duration> keep;  ///< With none, only what interrupted runs left long ago goes.
  bool dry_run = false;
  const Clock* clock = &wall_clock();
  TierRules rules;
};

struct Expired {
  Plan plan;                         ///< A delete that the store refuses is a warning.
  std::vector<std::string> folders;  ///< The generations that are no longer there.
  std::size_t generations_left = 0;
  std::vector<std::string> thinned;
  std::vector<GenerationFate> fates;
};

/// The indexes of the generations that no restore within `keep` needs. Never the newest that is
/// whole and loads, nor one that may be the only copy of the data, since a gap follows it and all
/// after that is under half its size.
std::vector<std::size_t> expired_in(const ObjectStore& store, const GenerationOrder& order,
                                    Duration keep, Instant now, const TierRules& rules = {});

/// Removes those, markers first, and what interrupted runs left. It thins those that only tiers
/// need. It needs no key.
Expired drop_expired(ObjectStore& store, const StoreRetention& retention);

}  // namespace aofkit
