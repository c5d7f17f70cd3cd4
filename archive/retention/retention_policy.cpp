#include <aofkit/archive/retention/retention_policy.h>

namespace aofkit {
namespace {

/// The newest that is whole and loads must stay whatever has come after it, and so must all of
/// that.
std::optional<KeepReason> reason_by_successors(std::span<const GenerationFacts> all,
                                               std::size_t index, RetentionPlan& plan) {
  std::optional<std::size_t> newest_whole;
  for (std::size_t other = all.size(); other-- > 0;) {
    if (!all[other].is_whole) continue;
    if (!newest_whole) newest_whole = other;
    if (!all[other].loads) {
      plan.asks_if_it_loads = other;
      return KeepReason::fact_is_open;
    }
    if (!*all[other].loads) continue;
    if (other > index) return std::nullopt;
    return other == newest_whole ? KeepReason::last_whole : KeepReason::last_that_loads;
  }
  return newest_whole > index ? std::nullopt : std::optional{KeepReason::last_whole};
}

/// What may not restore takes no other second's place.
void choose_tier_seconds(std::span<const GenerationFacts> generations, const TierRules& rules,
                         Instant now, RetentionPlan& plan) {
  std::vector<TimeRange> all;
  std::vector<TimeRange> sure;
  for (const GenerationFacts& facts : generations) {
    all.insert(all.end(), facts.serves.begin(), facts.serves.end());
    if (!facts.is_whole || facts.loads == false) continue;
    sure.insert(sure.end(), facts.serves.begin(), facts.serves.end());
  }
  for (const auto* ranges : {&sure, &all}) {
    add_kept(plan.kept, tier_seconds_in(time_set_of(*ranges), rules.tiers, rules.jumps, now));
  }
  plan.needed = seconds_among(plan.kept);
  if (!rules.cluster) return;
  // A shard's own seconds stay too, so that the loss of another shard does not cost them.
  plan.needed = united(plan.needed, rules.cluster->needed);
  plan.kept = rules.cluster->kept;
}

}  // namespace

std::string_view describe(KeepReason reason) {
  switch (reason) {
    case KeepReason::newest: return "it is the newest";
    case KeepReason::in_window: return "the window needs it";
    case KeepReason::within_size: return "no limit is reached";
    case KeepReason::last_whole: return "no later one is whole";
    case KeepReason::last_that_loads: return "a server would refuse the later ones";
    case KeepReason::only_copy: return "it may be the only copy of the data";
    case KeepReason::not_shipped: return "it has not been shipped";
    case KeepReason::after_a_kept_one:
      return "an older one stays, and an archive can have no hole there";
    case KeepReason::fact_is_open: return "it could not be judged";
    case KeepReason::tier: break;
  }
  return "a tier needs it";
}

std::vector<std::size_t> RetentionPlan::expired() const {
  std::vector<std::size_t> indexes;
  for (std::size_t index = 0; index < reasons.size(); ++index) {
    if (!reasons[index]) indexes.push_back(index);
  }
  return indexes;
}

RetentionPlan plan_retention(std::span<const GenerationFacts> generations, const Retention& limits,
                             Dropping dropping, Instant now, const TierRules& rules) {
  RetentionPlan plan;
  if (rules.is_set()) choose_tier_seconds(generations, rules, now, plan);
  const auto is_in_window = [&](const GenerationFacts& facts) {
    return limits.keep && facts.needed_until > now - *limits.keep;
  };
  const auto is_needed = [&plan](const GenerationFacts& facts) {
    return without(facts.serves, plan.needed) != facts.serves;
  };
  // What goes in this run would be gone after many runs too, and so must not outweigh an older one.
  const auto weight_of = [&](const GenerationFacts& facts) {
    const bool stays = &facts == &generations.back() || is_in_window(facts) || is_needed(facts);
    return stays || !rules.is_set() ? facts.size : 0;
  };
  ByteCount total = 0;
  ByteCount later = 0;
  for (const GenerationFacts& generation : generations) {
    total += generation.size;
    later += weight_of(generation);
  }
  const auto reason_for = [&](std::size_t index) -> std::optional<KeepReason> {
    const GenerationFacts& facts = generations[index];
    const bool is_too_large = limits.keep_size && total > *limits.keep_size;
    if (index + 1 == generations.size()) return KeepReason::newest;
    if (is_in_window(facts)) return KeepReason::in_window;
    if (!limits.keep && !is_too_large) return KeepReason::within_size;
    if (dropping == Dropping::oldest_only && index > 0 &&
        plan.reasons.back().value_or(KeepReason::tier) != KeepReason::tier) {
      return KeepReason::after_a_kept_one;
    }
    if (const auto reason = reason_by_successors(generations, index, plan)) return reason;
    if (later < facts.size / 2 && facts.may_be_only_copy != false) {
      if (facts.may_be_only_copy) return KeepReason::only_copy;
      plan.asks_if_only_copy = index;
      return KeepReason::fact_is_open;
    }
    if (!facts.is_shipped && !is_too_large) return KeepReason::not_shipped;
    return is_needed(facts) ? std::optional{KeepReason::tier} : std::nullopt;
  };
  for (std::size_t index = 0; index < generations.size(); ++index) {
    later -= weight_of(generations[index]);
    plan.reasons.push_back(reason_for(index));
    if (!plan.reasons.back()) total -= generations[index].size;
  }
  return plan;
}

}  // namespace aofkit
