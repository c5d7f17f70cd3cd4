#pragma once

// The one rule for what history may go. It reads nothing: archives, stores and clusters gather the
// facts, and carry out the result.

#include <aofkit/archive/retention.h>
#include <aofkit/archive/timeline/tiers.h>

namespace aofkit {

struct GenerationFacts {
  ByteCount size = 0;
  /// Until when it holds the latest state that is known, less any steps of the clock since.
  Instant needed_until;
  bool is_whole = true;
  bool is_shipped = true;
  // These two are costly to find out, so they may be left open until the policy asks.
  std::optional<bool> loads;
  /// What follows it may have come from a server that had lost its data.
  std::optional<bool> may_be_only_copy;
  TimeSet serves;  ///< Only tiers go by it.
};

/// What a whole cluster needs of one member.
struct ClusterNeeds {
  KeptSeconds kept;
  TimeSet needed;  ///< Those, with the seconds around them that settle moving keys.
  bool is_log = false;
};

struct TierRules {
  Tiers tiers;
  std::optional<ClusterNeeds> cluster;
  std::vector<ClockJump> jumps;

  [[nodiscard]] bool is_set() const { return tiers.is_set() || cluster; }
};

enum class KeepReason {
  newest,
  in_window,
  within_size,
  last_whole,       ///< No later one can be restored to its end.
  last_that_loads,  ///< Later ones are whole, and a server would refuse them.
  only_copy,
  not_shipped,
  after_a_kept_one,
  fact_is_open,
  tier,  ///< For no other reason, so that only its `needed` seconds must stay.
};

std::string_view describe(KeepReason reason);

struct RetentionPlan {
  /// For each generation, why it stays. Nothing if it may go.
  std::vector<std::optional<KeepReason>> reasons;
  /// The one fact that is needed to go further, if any.
  std::optional<std::size_t> asks_if_it_loads;
  std::optional<std::size_t> asks_if_only_copy;
  KeptSeconds kept;  ///< By the tiers.
  TimeSet needed;    ///< For those.

  [[nodiscard]] std::vector<std::size_t> expired() const;
};

/// An archive's history can have a hole only behind what a tier keeps; a store's anywhere.
enum class Dropping { oldest_only, any };

/// `generations` are oldest first. Tiers need a window, which may be 0.
RetentionPlan plan_retention(std::span<const GenerationFacts> generations, const Retention& limits,
                             Dropping dropping, Instant now, const TierRules& rules = {});

}  // namespace aofkit
