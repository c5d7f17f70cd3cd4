#include <aofkit/archive/cluster/restore/cluster_tiers.h>
#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/timeline.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// A second in the window may still have a slot that no shard has whole.
KeptSeconds settled_tier_seconds(const ClusterHistory& history, const Tiers& tiers, Instant now) {
  for (TimeSet window = history.window.restorable;;) {
    KeptSeconds kept = tier_seconds_in(window, tiers, history.jumps, now);
    KeptSeconds unsettled = kept;
    std::erase_if(unsettled,
                  [&history](const auto& each) { return can_settle(history, each.first); });
    if (unsettled.empty()) return kept;
    window = without(window, seconds_among(unsettled));
  }
}

/// Both halves of each move across a second, and the seconds that a migrating slot is borrowed
/// from.
TimeRange seconds_around(const ClusterTimes& times, UnixTime second) {
  if (!times.may_move_at(second)) return {second, second};
  const UnixTime received = std::max<UnixTime>(times.received_by(second), second - 24h);
  return {received - 12s, times.arrival_of(second + 1s).value_or(second) + 3s};
}

}  // namespace

MemberRules::MemberRules(const HistoryReader& history, const Tiers& tiers, Instant now)
    : tiers_(tiers) {
  if (!history.is_cluster() || !tiers.is_set()) return;
  const ClusterHistory cluster = ClusterHistory::read(history);
  for (const auto& [name, error] : cluster.unreadable) {
    const bool is_removed = error.cause() == "is missing" || error.cause().starts_with("holds ");
    if (!is_removed) throw Error{error};
  }
  if (!cluster.warnings.empty()) {
    throw Error(ErrorKind::refused, "no tier can be chosen: " + cluster.warnings.front());
  }
  needs_ = {settled_tier_seconds(cluster, tiers, now)};
  // A shard that is behind may yet make a later second whole.
  std::vector<TimeRange> needed{
      {needs_->kept.empty() ? UnixTime{} : needs_->kept.rbegin()->first, kOpenEnd}};
  for (const auto& each : needs_->kept) {
    needed.push_back(seconds_around(*cluster.times, each.first));
  }
  needs_->needed = time_set_of(std::move(needed));
  has_cold_ = cluster.has_cold;
  const TopologySample last = cluster.times->state_at(UnixTime::max());
  for (const auto& shard : cluster.times->needed()) {
    if (!last.shards.contains(shard.first)) departed_.insert(shard.first);
  }
}

TierRules MemberRules::of(const std::string& member) const {
  TierRules rules{tiers_, needs_};
  if (!needs_) return rules;
  rules.cluster->is_log = Share::of_log(member).has_value();
  if (!rules.cluster->is_log && !departed_.contains(member)) return rules;
  rules.tiers = {};
  // Nothing says which of their seconds the cold generations need.
  if (has_cold_) rules.cluster->needed = {{UnixTime{}, kOpenEnd}};
  return rules;
}

std::optional<UnixTime> last_restorable(const HistoryReader& history, UnixTime time, Instant now) {
  const TimeSet until_then{{UnixTime{}, time}};
  TimeSet seconds;
  if (!history.is_cluster()) {
    history.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
      const View view = View::pin(files, location.whole_aof());
      seconds = common_seconds(
          time_set_of(timeline_of(view, {written_until(view, now), true}).restorable), until_then);
    });
    return seconds.empty() ? std::nullopt : std::optional{seconds.back().to};
  }
  const ClusterHistory cluster = ClusterHistory::read(history);
  for (seconds = common_seconds(cluster.window.restorable, until_then); !seconds.empty();) {
    const UnixTime last = seconds.back().to;
    if (can_settle(cluster, last)) return last;
    seconds = without(seconds, {{last, last}});
  }
  return std::nullopt;
}

KeptSeconds kept_seconds_of(const HistoryReader& history) {
  if (history.is_cluster()) return ClusterHistory::read(history).window.kept;
  KeptSeconds kept;
  history.read(kOnlyShard, [&kept](FileSystem& files, const Location& location) {
    const View view = View::pin(files, location.whole_aof());
    if (is_archive(view.manifest)) kept = shard_times_of(chronology_of(view)).kept();
  });
  return kept;
}

}  // namespace aofkit
