#include <algorithm>

#include <aofkit/archive/cluster/watch/shard_tracker.h>

namespace aofkit {
namespace {

constexpr std::size_t kLettersInName = 8;
constexpr int kViewsOfGrace = 30;

bool serves_slots(const ClusterNode* node) {
  return node != nullptr && node->is_primary && !node->slots.empty();
}

/// The primary of no known shard that has some of these slots.
const ClusterNode* heir_of(const SlotRanges& slots, const std::vector<ClusterNode>& view,
                           const std::set<std::string>& taken) {
  const SlotSet wanted = slot_set_of(slots);
  const auto heir = std::ranges::find_if(view, [&](const ClusterNode& node) {
    return serves_slots(&node) && !taken.contains(node.id) &&
           (slot_set_of(node.slots) & wanted).any();
  });
  return heir == view.end() ? nullptr : &*heir;
}

}  // namespace

ShardTracker::ShardTracker(Share share, const std::map<std::string, ShardRecord>& known)
    : share_(share) {
  for (const auto& [name, shard] : known) {
    shards_[name].primary = {
        .id = shard.primary, .address = shard.address, .epoch = shard.epoch, .slots = shard.slots};
  }
}

std::set<std::string> ShardTracker::primary_ids() const {
  std::set<std::string> ids;
  for (const auto& shard : shards_) ids.insert(shard.second.primary.id);
  return ids;
}

void ShardTracker::add(const ClusterNode& primary) {
  std::size_t letters = kLettersInName;
  while (letters < primary.id.size() && shards_.contains(share_.shard_name(primary.id, letters))) {
    ++letters;
  }
  shards_[share_.shard_name(primary.id, letters)] = {
      primary, {}, deposed_.contains(primary.id), kViewsOfGrace};
}

bool ShardTracker::update(const std::vector<ClusterNode>& view) {
  std::map<std::string, const ClusterNode*> by_id;
  for (const ClusterNode& node : view) by_id[node.id] = &node;
  std::set<std::string> taken = primary_ids();
  std::map<std::string, TrackedShard> next;
  for (const auto& [name, shard] : shards_) {
    const ClusterNode* const same = by_id[shard.primary.id];
    const ClusterNode* const heir =
        serves_slots(same) ? nullptr : heir_of(shard.primary.slots, view, taken);
    if (heir != nullptr) {
      if (same != nullptr && heir->epoch < shard.primary.epoch) return false;
      taken.erase(shard.primary.id);
      taken.insert(heir->id);
      deposed_.insert(shard.primary.id);
      next[name] = {*heir};
    } else if (serves_slots(same) || (same != nullptr && same->is_primary && !same->has_failed)) {
      next[name] = {*same, {}, shard.was_deposed};
    } else if (same == nullptr && shard.views_of_grace > 0) {
      next[name] = {shard.primary, {}, false, shard.views_of_grace - 1};
    }
  }
  shards_ = std::move(next);
  for (const ClusterNode& node : view) {
    if (serves_slots(&node) && !taken.contains(node.id)) add(node);
    if (!node.is_primary) deposed_.erase(node.id);
  }
  discover(view);
  for (auto& shard : shards_) {
    if (by_id[shard.second.primary.id] != nullptr) shard.second.views_of_grace = 0;
  }
  std::map<std::string_view, TrackedShard*> by_primary;
  for (auto& shard : shards_) by_primary[shard.second.primary.id] = &shard.second;
  for (const ClusterNode& node : view) {
    const auto shard = by_primary.find(node.replica_of);
    if (shard != by_primary.end() && !node.has_failed) shard->second->replicas.push_back(node);
  }
  return true;
}

void ShardTracker::discover(const std::vector<ClusterNode>& view) {
  const std::set<std::string> taken = primary_ids();
  const auto is_new = [&taken](const ClusterNode& node) {
    return node.is_primary && !node.has_failed && !taken.contains(node.id);
  };
  if (std::ranges::none_of(view, is_new)) return;
  SlotSet of_deposed;
  for (const auto& shard : shards_) {
    const auto same = std::ranges::find(view, shard.second.primary.id, &ClusterNode::id);
    if (same == view.end() || !serves_slots(&*same)) {
      of_deposed |= slot_set_of(shard.second.primary.slots);
    }
  }
  for (const ClusterNode& node : view) {
    if (is_new(node) && (slot_set_of(node.slots) & of_deposed).none()) add(node);
  }
}

}  // namespace aofkit
