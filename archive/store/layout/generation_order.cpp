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
  // One that was thinned had a successor, whatever times a wrong clock gave it.
  const auto best = std::ranges::find_if(
      by_rank, [](const StoredGeneration* each) { return !each->is_thinned(); });
  if (best != by_rank.end() && !followed.contains(*best)) {
    std::rotate(by_rank.begin(), best, best + 1);
  }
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

/// Those whose notes allow that they reach the latest time in any, and the next.
std::set<std::string> folders_that_may_lead(std::span<const ReachNote> notes, Instant latest) {
  std::set<std::string> folders;
  for (const ReachNote& note : notes) {
    if (folders.insert(note.generation).second && note.bound < latest) break;
  }
  return folders;
}

/// Whether a writer that leaves no notes, as those of earlier releases, may have been there since.
bool has_unnoted_news(ObjectStore& store, std::span<const ReachNote> notes,
                      const std::string& newest) {
  const std::string root{kStoreRoot};
  const std::uint32_t turn = std::ranges::max(notes, {}, &ReachNote::turn).turn;
  if (store.get(turn_name(turn + 1), kLargestTurn)) return true;
  std::set<std::string> unnoted;
  for (const std::string& folder :
       store.folders_in(root, root + newest.substr(0, newest.find('-')))) {
    if (const auto name = parse_object_name(folder + "base")) unnoted.insert(name->generation);
  }
  for (const ReachNote& note : notes) unnoted.erase(note.generation);
  // Many can begin as late as the newest, such as copies of a directory that is never rewritten.
  if (!unnoted.empty()) {
    store.list(std::string{kNotePrefix}, [&unnoted](const ListedObject& object) {
      if (const auto note = parse_note_name(object.name)) unnoted.erase(note->generation);
    });
  }
  return !unnoted.empty() ||
         !store.folders_in(std::string{kAnyStoreRoot}, root.substr(0, root.size() - 1) + '0')
              .empty();
}

}  // namespace

FolderReading FolderReading::of(ObjectStore& store, const std::string& folder,
                                const ListedGeneration& listed) {
  FolderReading reading{listed.from, reach_by_names(listed)};
  try {
    reading.stored = read_generation(store, folder, listed, reading.problems);
  } catch (const ColdObject& cold) {
    reading.cold = cold;
  }
  return reading;
}

std::pair<Catalog, FolderReadings> read_folders(ObjectStore& store, Catalog::Limit limit) {
  FolderReadings readings;
  const auto read = [&](const std::string& folder, const ListedGeneration& listed, bool is_held) {
    FolderReading& reading = readings[folder] = FolderReading::of(store, folder, listed);
    if (reading.stored && !is_held) reading.stored->make_brief();
  };
  Catalog catalog = Catalog::of(store, limit, read);
  std::erase_if(readings, [&catalog](const auto& reading) {
    return !catalog.generations.contains(reading.first);
  });
  return {std::move(catalog), std::move(readings)};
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
    if (const auto& cold = readings.at(folder).cold) {
      if (newest == nullptr ||
          (reach > newest->through() && !newest->marker.outdates.contains(folder))) {
        throw ColdObject{*cold};
      }
      order.cold.push_back(folder);
      continue;
    }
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
    auto [catalog, readings] = read_folders(store, Catalog::Limit::most_objects);
    GenerationOrder order = GenerationOrder::of(store, std::move(readings));
    const std::set<std::string> earlier = std::exchange(faults, faults_in(order));
    if (std::ranges::includes(earlier, faults) || listings == kMostListings) {
      return {std::move(catalog), std::move(order)};
    }
  }
}

std::optional<std::pair<Catalog, GenerationOrder>> newest_listing_of(ObjectStore& store) {
  constexpr std::size_t kNotesRead = 100;
  constexpr std::size_t kFewObjects = 200;
  constexpr std::size_t kMostFolders = 12;
  const std::vector<std::string> names = store.first_of(std::string{kNotePrefix}, kNotesRead);
  std::vector<ReachNote> notes;
  for (const std::string& name : names) {
    if (auto note = parse_note_name(name)) notes.push_back(std::move(*note));
  }
  if (notes.empty() || notes.size() < names.size()) return std::nullopt;
  const Instant latest = std::ranges::max(notes, {}, &ReachNote::through).through;
  const std::set<std::string> folders = folders_that_may_lead(notes, latest);
  if (folders.size() > kMostFolders ||
      (notes.size() == kNotesRead
           ? notes.back().bound >= latest
           : store.first_of(std::string{kAnyStoreRoot}, kFewObjects).size() < kFewObjects)) {
    return std::nullopt;
  }
  Catalog catalog;
  FolderReadings readings;
  for (const std::string& folder : folders) {
    Catalog own = Catalog::of(store, folder);
    const FolderReading& reading = readings[folder] =
        FolderReading::of(store, folder, own.generations[folder]);
    if (reading.cold) return std::nullopt;
    catalog.generations.merge(own.generations);
  }
  GenerationOrder order = GenerationOrder::of(store, std::move(readings));
  if (order.generations.empty() || !faults_in(order).empty() || !order.unfinished.empty() ||
      order.generations.back().through() < latest ||
      has_unnoted_news(store, notes, order.generations.back().folder)) {
    return std::nullopt;
  }
  return {{std::move(catalog), std::move(order)}};
}

}  // namespace aofkit
