#include <algorithm>
#include <set>

#include <aofkit/archive/store/layout/generation_order.h>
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
  // After a step back, a generation's start and its earlier parts can lie beyond its end.
  const auto reaches_as_far = [&found](const MarkedPart& part) {
    return part.reach.through >= found->second.marker.through();
  };
  return ends_there || std::ranges::any_of(later.marker.parts, reaches_as_far) ? &found->second
                                                                               : nullptr;
}

/// What is amiss, in a form that two listings can be compared by.
std::set<std::string> faults_in(const GenerationOrder& order) {
  std::set<std::string> faults;
  for (const Error& problem : order.marker_problems) faults.insert(problem.what());
  for (const StoredGeneration& generation : order.generations) {
    for (const Cover& cover : generation.covers) {
      if (cover.hole) faults.insert(fmt::format("{} {}", generation.folder, cover.hole->begin));
    }
  }
  return faults;
}

std::vector<StoredGeneration> in_order(ByFolder all, const FolderReadings& readings) {
  std::set<std::string> outdated;
  std::map<const StoredGeneration*, StoredGeneration*> before;
  std::set<const StoredGeneration*> followed;
  std::vector<StoredGeneration*> by_rank;
  for (auto& [folder, generation] : all) {
    followed.insert(before[&generation] = predecessor_of(generation, all));
    by_rank.push_back(&generation);
    for (const auto& [other, reach] : generation.marker.outdates) {
      const auto read = readings.find(other);
      if (read != readings.end() && read->second.reach == reach) {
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

FolderReading FolderReading::of(ObjectStore& store, const std::string& folder,
                                const ListedGeneration& listed) {
  FolderReading reading{listed.from, reach_by_names(listed)};
  reading.stored = read_generation(store, folder, listed, reading.problems);
  return reading;
}

GenerationOrder GenerationOrder::of(ObjectStore& store, const Catalog& catalog) {
  FolderReadings readings;
  for (const auto& [folder, listed] : catalog.generations) {
    readings.emplace(folder, FolderReading::of(store, folder, listed));
  }
  return of(store, std::move(readings));
}

GenerationOrder GenerationOrder::of(const ObjectStore& store, FolderReadings readings) {
  GenerationOrder order;
  ByFolder marked;
  std::vector<std::string> unmarked;
  for (auto& [folder, reading] : readings) {
    std::ranges::copy(reading.problems, std::back_inserter(order.marker_problems));
    if (reading.stored) {
      marked.emplace(folder, std::move(*reading.stored));
    } else {
      unmarked.push_back(folder);
    }
  }
  order.generations = in_order(std::move(marked), readings);

  StoredGeneration* const newest = order.generations.empty() ? nullptr : &order.generations.back();
  for (const std::string& folder : unmarked) {
    const std::optional<Instant>& reach = readings.at(folder).reach;
    if (!reach && (newest == nullptr || readings.at(folder).from > newest->from)) {
      order.unfinished.push_back(folder);
    }
    // An older one is being dropped, which starts with its markers.
    if (!reach || (newest != nullptr && *reach <= newest->through())) continue;
    const Error& lost = order.marker_problems.emplace_back(
        object_fault(store, fmt::format("{}{}/*.marker", kStoreRoot, folder),
                     "the newest generation has no marker that can be read"));
    if (newest != nullptr) newest->lost_marker = lost;
  }
  return order;
}

bool GenerationOrder::follows_previous(std::size_t index) const {
  if (index == 0 || index >= generations.size()) return false;
  const auto& follows = generations[index].marker.follows;
  return follows && follows->generation == generations[index - 1].folder;
}

bool GenerationOrder::is_joined(std::size_t index) const {
  return follows_previous(index) && generations[index].marker.follows->tip ==
                                        generations[index - 1].marker.parts.back().tip.print;
}

std::pair<Catalog, GenerationOrder> settled_listing_of(ObjectStore& store) {
  constexpr int kMostListings = 10;
  std::set<std::string> faults;
  for (int listings = 1;; ++listings) {
    Catalog catalog = Catalog::of(store);
    GenerationOrder order = GenerationOrder::of(store, catalog);
    const std::set<std::string> earlier = std::exchange(faults, faults_in(order));
    if (std::ranges::includes(earlier, faults) || listings == kMostListings) {
      return {std::move(catalog), std::move(order)};
    }
  }
}

}  // namespace aofkit
