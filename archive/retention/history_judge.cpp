#include <algorithm>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/archive/retention/data_loss.h>
#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// For each generation but the newest, until when it holds the latest state that is known. Steps of
/// the clock since then are added, so that the distance from the present is time that has passed.
std::vector<Instant> ends_of_need(const Chronology& chronology) {
  std::vector<Instant> ends(chronology.generations.size());
  Duration stepped{};
  for (std::size_t index = chronology.periods.size(); index-- > 1;) {
    const Period& next = chronology.periods[index];
    const Period& last = chronology.periods[index - 1];
    stepped += next.step.value_or(Duration{});
    if (next.generation == last.generation) continue;
    Instant& end = ends[last.generation];
    for (const Part& part : chronology.generations[last.generation]) {
      if (part.info) end = std::max(end, part.info->modified);
    }
    if (last.to) end = *last.to + 1s;
    const bool is_thinned =
        keys_of(chronology.generations[last.generation].front().entry).is_thinned;
    if (next.from && chronology.has_times && !is_thinned) end = *next.from;
    end += stepped;
  }
  return ends;
}

bool has_shrunk_by_half(const PartList& generation, const PartList& next) {
  return next.front().size() < generation.front().size() / 2;
}

bool has_wiping_command(const Part& incr, const Progress& progress) {
  const auto file = incr.open();
  RecordReader reader{*file, {Offset{0}, incr.end()}};
  std::uint64_t count = 0;
  while (const Record* const record = reader.next()) {
    const CommandFacts* const command =
        record->is_command() ? find_command(own_name_of(&incr, record->name), record->argument)
                             : nullptr;
    if (command != nullptr && command->effect == Effect::wipes_keys) return true;
    if (progress && count++ % 100'000 == 0) progress(record->end.value(), incr.size());
  }
  return false;
}

}  // namespace

/// A base from before aofd judged them, or one in a server's own directory, is read for that.
bool HistoryJudge::loads(const Part& base, const Progress& progress) {
  if (const auto known = loading_of(base.entry)) return known == Loading::as_it_is;
  if (!base.info) return true;
  const std::string name = fmt::format("{} {}", base.entry.file, base.size());
  if (!base_verdicts_.contains(name)) base_verdicts_[name] = flaws_of(base, progress).empty();
  return base_verdicts_.at(name);
}

bool HistoryJudge::may_be_only_copy(const PartList& generation, const PartList& next,
                                    const Progress& progress) {
  // It has been found not to be.
  if (keys_of(generation.front().entry).is_thinned) return false;
  const std::string name = fmt::format("{} {}", generation.front().entry.file,
                                       sealed_crc(generation.back().entry).value_or(""));
  if (last_verdict_ && last_verdict_->first == name) return last_verdict_->second;
  const auto holds_a_flush = [&progress](const Part& part) {
    return part.info && !part.is_snapshot() && has_wiping_command(part, progress);
  };
  const bool came_back_emptied =
      follows_a_break(next.front().entry) &&
      (holds_no_data(next.front()) ||
       data_loss_between(generation, next, ~ByteCount{0}, progress) != DataLoss::no);
  // A window says how long a mistake can be undone. A size says no such thing.
  const bool verdict =
      came_back_emptied || (!retention_.keep && (has_shrunk_by_half(generation, next) ||
                                                 std::ranges::any_of(generation, holds_a_flush)));
  last_verdict_ = {name, verdict};
  return verdict;
}

std::size_t HistoryJudge::count_expired(const View& view, Instant now, const Progress& progress,
                                        const std::function<bool(const PartList&)>& is_shipped) {
  const Chronology chronology = chronology_of(view);
  const std::vector<PartList>& all = chronology.generations;
  std::vector<GenerationFacts> facts;
  for (const Instant end : ends_of_need(chronology)) {
    const PartList& parts = all[facts.size()];
    facts.push_back(
        {total_size(parts), end, true, !is_shipped || parts.empty() || is_shipped(parts)});
  }
  for (const Period& period : chronology.periods) {
    if (period.ends_in_damage) facts[period.generation].is_whole = false;
  }
  const TierRules rules = gather_for_tiers(chronology, rules_, facts);
  for (std::size_t index = 0; rules.is_set() && index < all.size(); ++index) {
    if (keys_of(all[index].front().entry).is_refused_as_it_is()) facts[index].loads = false;
  }
  RetentionPlan& plan = plan_;
  obstacle_ = failure_of([&] {
    for (;;) {
      plan = plan_retention(facts, retention_, Dropping::oldest_only, now, rules);
      if (const auto base = plan.asks_if_it_loads) {
        facts[*base].loads = all[*base].empty() || loads(all[*base].front(), progress);
      } else if (const auto index = plan.asks_if_only_copy) {
        facts[*index].may_be_only_copy = may_be_only_copy(all[*index], all[*index + 1], progress);
      } else {
        return;
      }
    }
  });
  const std::size_t count = plan.expired().size();
  if (count < all.size() && plan.reasons[count] == KeepReason::last_that_loads) {
    obstacle_.emplace(ErrorKind::refused,
                      "is the last base that a server is known to load, so its generation stays",
                      ErrorContext{.file = all[count].front().path});
  }
  return count;
}

std::vector<GenerationFate> HistoryJudge::fates(const View& view) const {
  const Chronology chronology = chronology_of(view);
  const std::vector<TimeSet> served = served_by_each(chronology);
  std::vector<GenerationFate> all;
  for (std::size_t index = 0; index < plan_.reasons.size(); ++index) {
    const PartList& parts = chronology.generations.at(index);
    all.push_back({parts.front().entry.file, plan_.reasons[index],
                   kept_among(plan_.kept, served[index]), total_size(parts),
                   plan_.reasons[index] ? 0 : total_size(parts)});
  }
  return all;
}

std::optional<std::string> warning_of_no_history(const View& view, const Retention& retention,
                                                 std::size_t count) {
  if (retention.keep || count == 0 || count + 1 < generations_of(view).size()) return std::nullopt;
  return fmt::format(
      "--keep-size {} leaves no history: nothing before the current base can be restored",
      format_size(retention.keep_size.value_or(0)));
}

}  // namespace aofkit
