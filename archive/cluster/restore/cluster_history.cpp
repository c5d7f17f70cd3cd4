#include <algorithm>

#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

/// Logs of another count of shares are left from before the aofd were split anew.
std::vector<std::unique_ptr<ClusterLog>> logs_in_force(const HistoryReader& source,
                                                       std::map<std::string, ClusterLog> all,
                                                       std::vector<std::string>& warnings) {
  const auto newest =
      std::ranges::max_element(all, {}, [](const auto& log) { return log.second.last(); });
  const std::uint32_t count = Share::of_log(newest->first)->count;
  std::vector<std::unique_ptr<ClusterLog>> logs;
  for (std::uint32_t number = 1; number <= count; ++number) {
    auto log = all.extract(Share{number, count}.log_name());
    if (log.empty()) {
      throw Error(
          ErrorKind::refused,
          fmt::format("has only a part of the cluster: share {}/{} is not here", number, count),
          {.file = source.place().dir, .advice = "read the store that all the aofd ship to"});
    }
    logs.push_back(std::make_unique<ClusterLog>(std::move(log.mapped())));
  }
  for (const auto& log : all) {
    warnings.push_back(
        fmt::format("{} is left out, since the cluster has been shared out anew; its shards can "
                    "still be restored one by one",
                    log.first));
  }
  return logs;
}

}  // namespace

ClusterHistory ClusterHistory::read(const HistoryReader& source) {
  ClusterHistory history;
  const auto note_cold = [&](const std::string& member) {
    const StoreReader* const store = source.store_of(member);
    if (store != nullptr && !store->order().cold.empty()) history.has_cold = true;
  };
  std::map<std::string, ClusterLog> logs;
  for (const std::string& name : source.logs()) {
    ClusterLog& log = logs[name];
    bool is_whole = true;
    source.read(name, [&](FileSystem& files, const Location& location) {
      const View view = View::pin(files, location);
      history.is_being_written = history.is_being_written || written_until(view, Instant{});
      is_whole = read_cluster_log(view, log = {}, [&history] { history.has_cold = true; });
    });
    note_cold(name);
    if (is_whole) continue;
    history.warnings.push_back(fmt::format("{} is damaged, so the slot map is not known after {}",
                                           name, format_time(log.last().value_or(UnixTime{}))));
  }
  history.logs = logs_in_force(source, std::move(logs), history.warnings);
  std::vector<const ClusterLog*> in_force;
  for (const auto& log : history.logs) in_force.push_back(log.get());
  for (const auto& shard : history.times.emplace(std::move(in_force)).needed()) {
    try {
      source.read(shard.first, [&](FileSystem& files, const Location& location) {
        const View view = View::pin(files, location);
        if (view.manifest_error) view.require_complete();
        const Chronology chronology = view.manifest.base ? chronology_of(view) : Chronology{};
        history.shards[shard.first] = shard_times_of(chronology);
        std::ranges::copy(chronology.jumps(), std::back_inserter(history.jumps));
        if (!view.manifest.base) history.empty.insert(shard.first);
        history.sizes[shard.first] = total_size(view.parts) + total_size(view.history);
      });
      note_cold(shard.first);
    } catch (const Error& error) {
      history.unreadable.emplace(shard.first, error);
    }
  }
  history.window = history.times->window(history.shards);
  return history;
}

std::optional<UnixTime> ClusterHistory::last_sample() const {
  return times->sampled().empty() ? std::nullopt : std::optional{times->sampled().back().to};
}

bool ClusterHistory::can_restore(const std::string& shard, UnixTime second) const {
  return shards.contains(shard) && holds(shards.at(shard).restorable, second);
}

std::string ClusterHistory::why_not(UnixTime second) const {
  if (!holds(times->sampled(), second)) {
    return has_cold ? "aofd has no slot map for it, or that is in a cold storage class"
                    : "aofd has no slot map for it";
  }
  for (const auto& [name, needed] : times->needed()) {
    if (!holds(needed, second) || can_restore(name, second)) continue;
    return unreadable.contains(name) ? unreadable.at(name).what()
                                     : "the archive of " + name + " lacks it";
  }
  return "keys may have been on their way between shards, and a stream ends before they arrived";
}

std::vector<std::string> ClusterHistory::problems() const {
  std::vector<std::string> found = warnings;
  for (const auto& [name, shard] : times->state_at(UnixTime::max()).shards) {
    if (shard.may_hold_keys() && unreadable.contains(name)) {
      found.emplace_back(unreadable.at(name).what());
    }
  }
  if (found.empty() && window.restorable.empty()) {
    found.push_back("no second can be restored for the whole cluster: " +
                    why_not(last_sample().value_or(UnixTime{})));
  }
  return found;
}

Members members_of(const HistoryReader& source) {
  if (!source.loose_shards().empty()) {
    Members members{.problems = source.foreign()->problems};
    for (const LooseShard& shard : source.loose_shards()) {
      members.names.push_back(shard.record.name);
    }
    return members;
  }
  if (!source.is_cluster()) return {{kOnlyShard}};
  const ClusterHistory history = ClusterHistory::read(source);
  Members members{.names = source.logs(),
                  .problems = history.problems(),
                  .has_moves = history.times->sees_moves_in({UnixTime{}, kOpenEnd})};
  const TopologySample last = history.times->state_at(UnixTime::max());
  for (const auto& [name, needed] : history.times->needed()) {
    const bool is_missed = last.shards.contains(name) && last.shards.at(name).may_hold_keys();
    if (!is_missed && (!history.sizes.contains(name) || history.sizes.at(name) == 0)) continue;
    members.names.push_back(name);
    if (history.unreadable.contains(name)) {
      members.unreadable.insert(name);
    } else if (history.empty.contains(name)) {
      members.empty.insert(name);
    }
  }
  return members;
}

}  // namespace aofkit
