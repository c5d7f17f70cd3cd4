#include <algorithm>
#include <set>

#include <aofkit/archive/store/layout/lineup.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using ByFolder = std::map<std::string, StoredGeneration>;

/// Until a rewrite has finished, its new incr is shipped as one of the old generation's.
void end_where_followed(StoredGeneration& earlier, Fingerprint tip) {
  std::vector<MarkedPart>& parts = earlier.marker.parts;
  const auto last = std::find_if(parts.rbegin(), parts.rend() - 1, [tip](const MarkedPart& part) {
    return part.tip.print == tip && !part.is_cut_short;
  });
  if (last == parts.rend() - 1) return;
  parts.erase(last.base(), parts.end());
  earlier.covers.resize(parts.size());
  earlier.lost_marker.reset();
}

/// Null if it is not there, or if a copy of its archive has gone on with it past `later`'s end.
StoredGeneration* predecessor_of(const StoredGeneration& later, ByFolder& all) {
  const auto& follows = later.marker.follows;
  const auto found = follows ? all.find(follows->generation) : all.end();
  if (found == all.end() || &found->second == &later) return nullptr;
  const bool ends_there = found->second.marker.parts.back().tip.print == follows->tip;
  // After a step back, a generation's last part is not the one that reaches furthest.
  const auto reaches_as_far = [&found](const MarkedPart& part) {
    return part.reach.through >= found->second.through();
  };
  return ends_there || std::ranges::any_of(later.marker.parts, reaches_as_far) ? &found->second
                                                                               : nullptr;
}

std::vector<StoredGeneration> in_order(ByFolder all, const Catalog& catalog) {
  std::set<std::string> outdated;
  std::map<const StoredGeneration*, StoredGeneration*> before;
  std::set<const StoredGeneration*> followed;
  std::vector<StoredGeneration*> by_rank;
  for (auto& [folder, generation] : all) {
    followed.insert(before[&generation] = predecessor_of(generation, all));
    by_rank.push_back(&generation);
    for (const auto& [other, reach] : generation.marker.outdates) {
      const auto listed = catalog.generations.find(other);
      if (listed != catalog.generations.end() && reach_by_names(listed->second) == reach) {
        outdated.insert(other);
      }
    }
  }
  const auto rank = [&](const StoredGeneration* generation) {
    return std::tuple{!followed.contains(generation), !outdated.contains(generation->folder),
                      generation->through(), generation->marker.shipped};
  };
  std::ranges::stable_sort(by_rank, std::greater{}, rank);
  std::vector<StoredGeneration> newest_first;
  std::set<const StoredGeneration*> placed;
  for (StoredGeneration* generation : by_rank) {
    for (const std::size_t head = newest_first.size();
         generation != nullptr && placed.insert(generation).second;
         generation = before[generation]) {
      if (newest_first.size() > head) {
        end_where_followed(*generation, newest_first.back().marker.follows->tip);
      }
      newest_first.push_back(std::move(*generation));
    }
  }
  std::ranges::reverse(newest_first);
  return newest_first;
}

}  // namespace

Lineup Lineup::of(ObjectStore& store, const Catalog& catalog) {
  Lineup lineup;
  ByFolder marked;
  std::vector<std::string> unmarked;
  for (const auto& [folder, listed] : catalog.generations) {
    if (auto generation = read_generation(store, folder, listed, lineup.marker_problems)) {
      marked.emplace(folder, std::move(*generation));
    } else {
      unmarked.push_back(folder);
    }
  }
  lineup.generations = in_order(std::move(marked), catalog);
  StoredGeneration* const newest =
      lineup.generations.empty() ? nullptr : &lineup.generations.back();
  for (const std::string& folder : unmarked) {
    const ListedGeneration& listed = catalog.generations.at(folder);
    const auto reach = reach_by_names(listed);
    if (!reach && (newest == nullptr || listed.from > newest->from)) {
      lineup.unfinished.push_back(folder);
    }
    // An older one is being dropped, which starts with its markers.
    if (!reach || (newest != nullptr && *reach <= newest->through())) continue;
    const Error& lost = lineup.marker_problems.emplace_back(
        object_fault(store, fmt::format("{}{}/*.marker", kStoreRoot, folder),
                     "the newest generation has no marker that can be read"));
    if (newest != nullptr) newest->lost_marker = lost;
  }
  return lineup;
}

bool Lineup::follows_previous(std::size_t index) const {
  if (index == 0 || index >= generations.size()) return false;
  const auto& follows = generations[index].marker.follows;
  return follows && follows->generation == generations[index - 1].folder;
}

bool Lineup::is_joined(std::size_t index) const {
  return follows_previous(index) && generations[index].marker.follows->tip ==
                                        generations[index - 1].marker.parts.back().tip.print;
}

}  // namespace aofkit
