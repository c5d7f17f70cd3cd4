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

}  // namespace

std::vector<std::size_t> RetentionPlan::expired() const {
  std::vector<std::size_t> indexes;
  for (std::size_t index = 0; index < reasons.size(); ++index) {
    if (!reasons[index]) indexes.push_back(index);
  }
  return indexes;
}

RetentionPlan plan_retention(std::span<const GenerationFacts> generations, const Retention& limits,
                             Dropping dropping, Instant now) {
  RetentionPlan plan;
  ByteCount total = 0;
  for (const GenerationFacts& generation : generations) total += generation.size;
  ByteCount later = total;
  const auto reason_for = [&](std::size_t index) -> std::optional<KeepReason> {
    const GenerationFacts& facts = generations[index];
    const bool is_too_large = limits.keep_size && total > *limits.keep_size;
    if (index + 1 == generations.size()) return KeepReason::newest;
    if (limits.keep && facts.needed_until > now - *limits.keep) return KeepReason::in_window;
    if (!limits.keep && !is_too_large) return KeepReason::within_size;
    if (dropping == Dropping::oldest_only && index > 0 && plan.reasons.back()) {
      return KeepReason::after_a_kept_one;
    }
    if (const auto reason = reason_by_successors(generations, index, plan)) return reason;
    if (later < facts.size / 2 && facts.may_be_only_copy != false) {
      if (facts.may_be_only_copy) return KeepReason::only_copy;
      plan.asks_if_only_copy = index;
      return KeepReason::fact_is_open;
    }
    return facts.is_shipped || is_too_large ? std::nullopt : std::optional{KeepReason::not_shipped};
  };
  for (std::size_t index = 0; index < generations.size(); ++index) {
    later -= generations[index].size;
    plan.reasons.push_back(reason_for(index));
    if (!plan.reasons.back()) total -= generations[index].size;
  }
  return plan;
}

}  // namespace aofkit
