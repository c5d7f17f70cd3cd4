#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/standing.h>
#include <aofkit/archive/cluster/watch/cluster_survey.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A sample and the wait for its streams must fit in one second.
constexpr Duration kScoutPatience = 150ms;
constexpr Duration kShardPatience = 250ms;

}  // namespace

void require_cluster_node(const Endpoint& server) {
  if (Client{server}.info("cluster").flag("cluster_enabled")) return;
  throw Error(ErrorKind::usage, server.label() + " is not a node of a cluster",
              {.advice = "leave --cluster out"});
}

ClusterSurvey::ClusterSurvey(Endpoint seed, Share share, const TopologySample& known,
                             const Clock& clock)
    : seed_(std::move(seed)),
      share_(share),
      clock_(clock),
      tracker_(share, known.shards),
      scout_candidates_{seed_} {
  for (const auto& [name, shard] : known.shards) {
    scout_candidates_.push_back(endpoint_of({.address = shard.address}, reach_));
    ours_.insert(name);
  }
}

std::vector<ClusterNode> ClusterSurvey::view_in(std::string_view nodes,
                                                const Endpoint& told_by) const {
  std::vector<ClusterNode> view = parse_cluster_nodes(nodes);
  for (ClusterNode& node : view) {
    if (!node.is_myself || !node.address.ip.empty() || told_by.label() == seed_.label()) continue;
    node.address.ip = told_by.host;
  }
  return view;
}

/// Returns whether that node is worth asking again.
bool ClusterSurvey::take_view(const NodeReport& report) {
  problem_ = report.problem;
  if (!problem_.empty()) return false;
  const std::string label = scout_->node().label();
  std::vector<ClusterNode> view;
  if (!try_quietly([&] { view = view_in(report.nodes, scout_->node()); })) {
    problem_ = label + ": its CLUSTER NODES cannot be read";
    return false;
  }
  std::size_t assigned = 0;
  for (const ClusterNode& node : view) assigned += count_slots(node.slots);
  // As on a node that has been taken out of the cluster.
  if (assigned == 0) {
    problem_ = label + " knows of no slot that is served";
    return false;
  }
  if (!tracker_.update(view)) {
    problem_ = label + " has not heard of the latest failover";
    return false;
  }
  assigned_ = assigned;
  if (report.reach) reach_ = *report.reach;
  scout_candidates_ = {seed_};
  for (const ClusterNode& node : view) {
    if (!node.has_failed) scout_candidates_.push_back(endpoint_of(node, reach_));
  }
  if (is_in_the_minority(report.nodes)) {
    doubt_ = problem_ = "most of the cluster's primaries are down, or " + label +
                        " is cut off from most of its cluster, which may have replaced them";
    return false;
  }
  doubt_.clear();
  confirmed_at_ = report.asked_at;
  return true;
}

void ClusterSurvey::scout(UnixTime second) {
  const Deadline deadline = std::chrono::steady_clock::now() + kScoutPatience;
  for (std::size_t tries = scout_candidates_.size(); tries > 0; --tries) {
    if (!scout_) {
      scout_ = std::make_unique<NodeProbe>(
          scout_candidates_[scouts_tried_++ % scout_candidates_.size()], NodeProbe::Role::scout);
    }
    // Only once: another way to the same primary would look like a failover.
    scout_->ask(second, clock_.uptime(), true, assigned_ ? std::nullopt : std::optional{reach_});
    const auto report = scout_->collect(deadline);
    if (!report || take_view(*report)) return;
    scout_.reset();
  }
}

void ClusterSurvey::follow_tracker() {
  const auto& tracked = tracker_.shards();
  std::erase_if(ours_, [&tracked](const std::string& name) { return !tracked.contains(name); });
  for (const auto& [name, shard] : tracked) {
    const bool is_empty = shard.primary.slots.empty();
    if (is_empty ? share_.count == 1 && !shard.was_deposed : share_.takes(shard.primary.slots)) {
      ours_.insert(name);
    }
    // Whose share a shard without slots falls in shows when the first one comes in.
    if (!is_empty && !ours_.contains(name)) {
      shards_.erase(name);
      continue;
    }
    WatchedShard& watched = shards_[name];
    watched.board()->set_doubt(doubt_);
    watched.follow(shard, reach_, retired_);
    watched.board()->confirm(confirmed_at_);
  }
  std::erase_if(shards_, [&tracked](const auto& shard) { return !tracked.contains(shard.first); });
  std::erase_if(retired_, [](const auto& probe) { return !probe->is_asking(); });
}

/// Returns whether one of them knows a primary that the scout does not.
bool ClusterSurvey::ask_shards(UnixTime second) {
  follow_tracker();
  for (auto& shard : shards_) shard.second.ask(second, clock_.uptime());
  const Deadline deadline = std::chrono::steady_clock::now() + kShardPatience;
  const std::size_t known = tracker_.shards().size();
  for (auto& shard : shards_) {
    const std::string nodes = shard.second.collect(deadline);
    if (nodes.empty()) continue;
    // A new primary that only this one knows would be missed.
    if (const auto failure = failure_of([&] { tracker_.discover(parse_cluster_nodes(nodes)); })) {
      problem_ = fmt::format("{}: {}", shard.first, failure->what());
    }
  }
  return tracker_.shards().size() > known;
}

std::optional<TopologySample> ClusterSurvey::sample(UnixTime second) {
  scout(second);
  if (!assigned_) return std::nullopt;
  if (ask_shards(second)) ask_shards(second);
  TopologySample state{.assigned = *assigned_};
  std::map<std::string, SlotRanges> sent_to;
  for (const auto& shard : shards_) {
    for (const auto& [slot, target] : shard.second.targets()) {
      sent_to[target].push_back({slot, slot});
    }
  }
  for (auto& [name, shard] : shards_) {
    ShardRecord record = shard.take_record(name);
    // A target that is slow to answer is known from its source.
    if (const auto sent = sent_to.find(record.primary); sent != sent_to.end()) {
      record.open = ranges_of(slot_set_of(record.open) | slot_set_of(sent->second));
    }
    if (share_.takes(record.slots) || share_.takes(record.open) || share_.takes(record.importing)) {
      ours_.insert(name);
    }
    if (!ours_.contains(name)) continue;
    if (record.may_hold_keys()) streams_[name].needed_until = second;
    state.shards[name] = std::move(record);
  }
  std::erase_if(streams_, [&state](const auto& stream) {
    const bool has_left = !state.shards.contains(stream.first);
    if (has_left && stream.second.arrived < stream.second.needed_until) {
      state.cut_short[stream.first] = stream.second.arrived;
    }
    return has_left;
  });
  return state;
}

UnixTime ClusterSurvey::arrived() {
  UnixTime sample = UnixTime::max();
  for (auto& [name, stream] : streams_) {
    stream.arrived = shards_.at(name).arrived();
    if (stream.arrived < stream.needed_until) sample = std::min(sample, stream.arrived);
  }
  return sample;
}

}  // namespace aofkit
