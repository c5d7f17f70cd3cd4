#include <algorithm>

#include <aofkit/archive/retention/thinning.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// A log's generation repeats those that it continues, so the last of each run has all its samples.
std::vector<TimeSet> sampled_by_each(const Chronology& log) {
  std::vector<TimeSet> all(log.generations.size());
  UnixTime from;
  for (auto period = log.periods.begin(); period != log.periods.end(); ++period) {
    from = std::min(from, period->from.value_or(from));
    const auto next = period + 1;
    if (next != log.periods.end() && !next->follows_break) continue;
    // Its last second may be left out here, and still be a sample.
    const UnixTime to = period->to.value_or(period->from.value_or(from)) + 1s;
    all[period->generation] = united(all[period->generation], {{from, to}});
    from = to;
  }
  return all;
}

void note_tiers(Entry& base, const KeptSeconds& kept) {
  ArchiveKeys keys{.is_thinned = true};
  const TierSpans spans = spans_of(kept);
  for (std::size_t tier = 0; tier < spans.size(); ++tier) {
    const TimeSet& seconds = spans.at(tier);
    if (!seconds.empty()) keys.tier_spans.at(tier) = {seconds.front().from, seconds.back().to};
  }
  forget_tiers(base);
  add_keys(base, keys);
}

/// The seconds that the parts' own keys may claim.
TimeSet claimed_by(std::span<const Entry> parts) {
  TimeRange span{kOpenEnd, UnixTime{}};
  std::vector<TimeRange> gaps;
  for (const Entry& part : parts) {
    const ArchiveKeys keys = keys_of(part);
    span = {std::min(span.from, keys.from.value_or(kOpenEnd)),
            std::max(span.to, keys.to.value_or(UnixTime{}))};
    if (keys.gap) gaps.push_back(*keys.gap);
  }
  return without(time_set_of({span}), can_be_cut(parts) ? time_set_of(std::move(gaps)) : TimeSet{});
}

}  // namespace

std::vector<TimeSet> served_by_each(const Chronology& chronology) {
  std::vector<TimeSet> all(chronology.generations.size());
  for (const Period& period : chronology.periods) {
    all[period.generation] = united(all[period.generation], period.serves);
  }
  return all;
}

TierRules gather_for_tiers(const Chronology& chronology, TierRules rules,
                           std::span<GenerationFacts> facts) {
  if (!rules.is_set()) return rules;
  const std::vector<TimeSet> served = rules.cluster && rules.cluster->is_log
                                          ? sampled_by_each(chronology)
                                          : served_by_each(chronology);
  for (std::size_t index = 0; index < served.size(); ++index) facts[index].serves = served[index];
  rules.jumps = chronology.jumps();
  return rules;
}

KeptSeconds kept_among(const KeptSeconds& kept, const TimeSet& seconds) {
  KeptSeconds among;
  for (const TimeRange& range : seconds) {
    among.insert(kept.lower_bound(range.from), kept.upper_bound(range.to));
  }
  return among;
}

bool can_be_cut(std::span<const Entry> parts) {
  return std::ranges::none_of(parts.subspan(1),
                              [](const Entry& incr) { return keys_of(incr).step.has_value(); });
}

void set_apart(std::span<Entry> parts, const TimeSet& serves, const KeptSeconds& kept,
               std::optional<UnixTime> cut) {
  // They share a line of 1,024 bytes.
  constexpr std::size_t kMostHoles = 16;
  note_tiers(parts.front(), kept);
  const std::span<Entry> incrs = parts.subspan(1);
  if (incrs.empty()) return;
  for (Entry& incr : incrs) {
    if (cut && keys_of(incr).to.value_or(kOpenEnd) > *cut) add_keys(incr, {.to = cut});
  }
  // Its last seconds may rest on the start of the generation that continued it.
  if (!serves.empty() && can_be_cut(parts)) {
    add_keys(incrs.back(),
             {.to = std::max(keys_of(incrs.back()).to, {cut.value_or(serves.back().to)})});
  }
  const TimeSet holes = without(claimed_by(parts), serves);
  for (Entry& incr : incrs) {
    const ArchiveKeys keys = keys_of(incr);
    if (holes.empty() || (&incr != &incrs.front() && !keys.step)) continue;
    add_keys(incr, {.doubts = coarsened(united(keys.doubts, holes), kMostHoles)});
  }
}

bool thin_archive(OwnedDirectory& directory, const RetentionPlan& plan, bool dry_run) {
  const Chronology chronology = chronology_of(View::pin(directory.files(), directory.location()));
  const std::vector<TimeSet> served = served_by_each(chronology);
  std::map<std::string, Entry> changed;
  for (std::size_t index = 0; index < plan.reasons.size(); ++index) {
    if (plan.reasons[index].value_or(KeepReason::tier) != KeepReason::tier) continue;
    std::vector<Entry> parts;
    for (const Part& part : chronology.generations.at(index)) parts.push_back(part.entry);
    if (plan.reasons[index]) {
      set_apart(parts, served[index], kept_among(plan.kept, served[index]), {});
    }
    for (Entry& part : parts) {
      if (!plan.reasons[index]) mark_as_being_dropped(part);
      changed.emplace(part.file, part);
    }
  }
  Manifest manifest = directory.manifest();
  bool has_news = false;
  for (Entry& entry : manifest.history) {
    const auto found = changed.find(entry.file);
    if (found == changed.end() || found->second.extra == entry.extra) continue;
    entry.extra = found->second.extra;
    has_news = true;
  }
  if (dry_run || !has_news) return has_news;
  // In one commit, so that no reader sees a hole that the keys do not account for.
  directory.commit(std::move(manifest));
  drop_history(directory, 0);
  return true;
}

}  // namespace aofkit
