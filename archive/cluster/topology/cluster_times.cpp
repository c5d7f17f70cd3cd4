#include <algorithm>

#include <aofkit/archive/cluster/topology/cluster_times.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

const ShardTimes& times_in(const ShardTimesByName& shards, const std::string& name) {
  static const ShardTimes none;
  const auto found = shards.find(name);
  return found == shards.end() ? none : found->second;
}

}  // namespace

Arrivals::Arrivals(const ClusterLog& log) {
  for (const LogEntry& entry : log.entries()) {
    const auto* const begin = std::get_if<SamplesBegin>(&entry.news);
    const auto* const arrived = std::get_if<StreamsArrived>(&entry.news);
    if (begin == nullptr && arrived == nullptr) continue;
    if (!runs_.empty()) {
      runs_.back().samples.to =
          begin != nullptr ? begin->earlier_end.value_or(UnixTime{}) : entry.sample - 1s;
      if (runs_.back().samples.to < runs_.back().samples.from) runs_.pop_back();
    }
    const std::optional<UnixTime> reached = arrived != nullptr ? arrived->sample : UnixTime{};
    runs_.push_back({{entry.sample, *log.last()}, !reached, reached.value_or(UnixTime{})});
  }
  UnixTime reached;
  for (Run& run : runs_) {
    run.reached = reached = std::max(reached, run.is_on_time ? run.samples.to : run.reached);
  }
}

UnixTime Arrivals::received_by(UnixTime second) const {
  // A sample is taken early in the second after its own.
  const UnixTime sample = second - 1s;
  auto run = std::ranges::upper_bound(runs_, sample, {},
                                      [](const Run& each) { return each.samples.from; });
  if (run == runs_.begin()) return {};
  return std::min(sample, (--run)->reached);
}

std::optional<UnixTime> Arrivals::arrival_of(UnixTime sample) const {
  const auto run = std::ranges::lower_bound(runs_, sample, {}, &Run::reached);
  if (run == runs_.end()) return std::nullopt;
  return std::max(sample, run->samples.from) + 1s;
}

ClusterTimes::ClusterTimes(std::vector<const ClusterLog*> logs) : logs_(std::move(logs)) {
  std::vector<TimeRange> moves;
  std::vector<TimeRange> silences;
  for (const ClusterLog* const log : logs_) {
    sampled_ = arrivals_.empty() ? log->sampled() : common_seconds(sampled_, log->sampled());
    arrivals_.emplace_back(*log);
    take_in(*log, moves, silences);
  }
  for (auto& shard : needed_) shard.second = time_set_of(std::move(shard.second));
  moving_ = until_arrived(std::move(moves));
  may_be_moving_ = united(moving_, until_arrived(std::move(silences)));
}

void ClusterTimes::take_in(const ClusterLog& log, std::vector<TimeRange>& moves,
                           std::vector<TimeRange>& silences) {
  std::map<std::string, const LogEntry*> standing;
  std::map<std::string, const SlotRanges*> last_slots;
  const auto close = [&](const std::string& name, UnixTime to) {
    const LogEntry* const entry = std::exchange(standing[name], nullptr);
    if (entry == nullptr) return;
    const auto& shard = std::get<ShardRecord>(entry->news);
    TimeSet& needed = needed_[name];
    if (shard.may_hold_keys()) needed.push_back({entry->sample, to});
    if (shard.is_moving()) moves.push_back({entry->sample, to});
    if (shard.is_silent && shard.may_hold_keys()) silences.push_back({entry->sample, to});
  };
  const auto close_all = [&](UnixTime to) {
    for (const auto& each : standing) close(each.first, to);
  };
  for (const LogEntry& entry : log.entries()) {
    if (const auto* const begin = std::get_if<SamplesBegin>(&entry.news)) {
      close_all(begin->earlier_end.value_or(UnixTime{}));
    }
    if (const auto* const gone = std::get_if<ShardGone>(&entry.news)) {
      close(gone->name, entry.sample - 1s);
      if (gone->arrived) never_arrived_.push_back({*gone->arrived + 1s, entry.sample - 1s});
    }
    const auto* const shard = std::get_if<ShardRecord>(&entry.news);
    if (shard == nullptr) continue;
    close(shard->name, entry.sample - 1s);
    standing[shard->name] = &entry;
    const SlotRanges* const before = std::exchange(last_slots[shard->name], &shard->slots);
    if (before != nullptr && *before != shard->slots) moves.push_back({entry.sample, entry.sample});
  }
  close_all(log.last().value_or(UnixTime{}));
}

/// What a sample saw is behind a cut only once the sample after it has arrived.
TimeSet ClusterTimes::until_arrived(std::vector<TimeRange> samples) const {
  for (TimeRange& range : samples) range.to = arrival_of(range.to + 1s).value_or(kOpenEnd) - 1s;
  return time_set_of(std::move(samples));
}

UnixTime ClusterTimes::received_by(UnixTime second) const {
  UnixTime sample = second;
  for (const Arrivals& arrivals : arrivals_) {
    sample = std::min(sample, arrivals.received_by(second));
  }
  return sample;
}

std::optional<UnixTime> ClusterTimes::arrival_of(UnixTime sample) const {
  UnixTime second = sample;
  for (const Arrivals& arrivals : arrivals_) {
    const auto own = arrivals.arrival_of(sample);
    if (!own) return std::nullopt;
    second = std::max(second, *own);
  }
  return second;
}

TopologySample ClusterTimes::state_at(UnixTime sample) const {
  TopologySample all;
  for (const ClusterLog* const log : logs_) {
    TopologySample own = log->state_at(sample);
    all.shards.merge(own.shards);
    all.assigned = std::max(all.assigned, own.assigned);
  }
  return all;
}

/// A key that is on its way at a cut is found further on in its target's stream. So while keys
/// move, a second needs each stream to go on until all that was written by then has arrived.
TimeSet ClusterTimes::unsettled(const ShardTimesByName& shards) const {
  std::vector<TimeRange> lacking = never_arrived_;
  lacking.push_back({received_by(kOpenEnd) + 1s, kOpenEnd});
  for (const auto& [name, needed] : needed_) {
    for (const UnixTime end : times_in(shards, name).stream_ends) {
      const bool has_left = !holds(needed, end + 1s) && holds(sampled_, end + 1s);
      // The last second of a stream may not be whole.
      if (!has_left) lacking.push_back({received_by(end - 1s) + 1s, end});
    }
  }
  return common_seconds(may_be_moving_, time_set_of(std::move(lacking)));
}

SharedWindow ClusterTimes::window(const ShardTimesByName& shards) const {
  std::map<std::string, TimeSet> lacking;
  TimeSet has_shards;
  SharedWindow window{without(sampled_, unsettled(shards))};
  for (const auto& [name, needed] : needed_) {
    window.restorable = without(window.restorable,
                                lacking[name] = without(needed, times_in(shards, name).restorable));
    has_shards = united(std::move(has_shards), needed);
  }
  window.restorable = common_seconds(window.restorable, has_shards);
  TierSpans spans;
  for (const auto& shard : shards) {
    for (std::size_t tier = 0; tier < spans.size(); ++tier) {
      spans.at(tier) = united(spans.at(tier), shard.second.tier_spans.at(tier));
    }
  }
  window.kept = kept_seconds_in(window.restorable, spans);
  if (sampled_.empty()) return window;
  const auto lacker_of = [&lacking](UnixTime second) {
    const auto found = std::ranges::find_if(
        lacking, [second](const auto& shard) { return holds(shard.second, second); });
    return found == lacking.end() ? "" : found->first;
  };
  if (!window.restorable.empty()) {
    window.start_limited_by = lacker_of(window.restorable.front().from - 1s);
  }
  window.end_limited_by = lacker_of(sampled_.back().to);
  return window;
}

}  // namespace aofkit
