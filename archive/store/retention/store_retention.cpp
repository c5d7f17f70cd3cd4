#include <algorithm>
#include <set>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/archive/store/read/store_files.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/retention/store_thinning.h>
#include <aofkit/archive/timeline/clock_steps.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLongestUploadPause = 24h;

ArchiveKeys marked_keys(const MarkedPart& part) { return keys_of({.extra = part.keys}); }

ByteCount raw_size_of(const StoredGeneration& generation) {
  ByteCount size = 0;
  for (const MarkedPart& part : generation.marker.parts) size += part.tip.at.value();
  return size;
}

Duration steps_in(const StoredGeneration& generation) {
  Duration sum{};
  for (const MarkedPart& part : generation.marker.parts) {
    sum += marked_keys(part).step.value_or(Duration{});
  }
  return sum;
}

bool starts_afresh(const GenerationOrder& order, std::size_t index) {
  return !order.is_joined(index) || order.generations[index].marker.base_keys().break_reason;
}

/// A step of the clock that has not been shipped yet must not count as age.
Instant unstepped_now_for(const GenerationOrder& order, const Clock& clock) {
  const ClockReading reading = read_clocks(clock);
  if (order.generations.empty()) return reading.now;
  const StoredGeneration& newest = order.generations.back();
  const auto line = marked_keys(newest.marker.parts.back()).clock;
  return reading.now - std::max(line
                                    ? step_since({line, newest.through()}, reading, clock.boot_id())
                                    : Duration{},
                                Duration{});
}

/// Returns why it has to stay, if it does.
std::optional<std::string> remove_generation(ObjectStore& store, const std::string& folder,
                                             ListedGeneration listed) {
  // The newest marker goes last, so that no older one comes to describe the generation.
  std::ranges::sort(listed.markers, {}, [](const MarkerName& marker) {
    return std::pair{marker.revision, !marker.is_twin};
  });
  std::vector<std::string> older;
  std::vector<std::string> newest;
  for (const MarkerName& marker : listed.markers) {
    (marker.revision == listed.markers.back().revision ? newest : older)
        .push_back(name_of(folder, marker));
  }
  for (const auto* names : {&older, &newest, &listed.strays}) {
    if (auto refusal = store.remove(*names)) return refusal;
  }
  for (const auto& [part, pieces] : listed.pieces) {
    std::vector<std::string> names;
    for (const Piece& piece : pieces) {
      names.push_back(name_of(folder, part, piece));
      if (names.size() < 1000 && &piece != &pieces.back()) continue;
      if (auto refusal = store.remove(std::exchange(names, {}))) return refusal;
    }
  }
  return std::nullopt;
}

/// Of a removal or an upload that was interrupted, and is not one that may still be going on.
bool is_leftover(const ListedGeneration& listed, const GenerationOrder& order, UnixTime oldest_kept,
                 Instant horizon) {
  if (order.generations.empty() || listed.modified > horizon ||
      reach_by_names(listed) > order.generations.back().through()) {
    return false;
  }
  return listed.from <= oldest_kept || listed.modified <= horizon - kLongestUploadPause;
}

std::vector<GenerationFacts> facts_in(const GenerationOrder& order) {
  const std::vector<StoredGeneration>& all = order.generations;
  std::vector<GenerationFacts> facts(all.size());
  Duration stepped{};
  for (std::size_t index = all.size(); index-- > 0;) {
    const bool stands_alone = index + 1 == all.size() || all[index].is_thinned();
    if (!order.follows_previous(index + 1)) stepped = {};
    facts[index] = {.size = raw_size_of(all[index]),
                    .needed_until = std::max<Instant>(all[index].through(),
                                                      all[index + (stands_alone ? 0 : 1)].from) +
                                    stepped,
                    .is_whole = all[index].is_whole(),
                    .loads = !all[index].marker.base_keys().is_refused_as_it_is(),
                    .may_be_only_copy = !stands_alone && starts_afresh(order, index + 1)};
    stepped += steps_in(all[index]);
  }
  return facts;
}

Chronology chronology_for(const ObjectStore& store, const GenerationOrder& order,
                          const TierRules& rules) {
  return rules.is_set() ? chronology_of(store, order) : Chronology{};
}

/// One run of retention over one store.
class StoreSweep {
 public:
  StoreSweep(ObjectStore& store, const StoreRetention& retention)
      : store_(store), retention_(retention) {
    std::tie(catalog_, readings_) = read_folders(store, Catalog::Limit::none);
    order_ = GenerationOrder::of(store, readings_);
    now_ = unstepped_now_for(order_, *retention.clock);
    result_.generations_left = catalog_.generations.size();
  }

  Expired run() && {
    plan();
    if (const auto doubt = doubt_about_plan()) {
      result_.plan.warnings.push_back("nothing is thinned for now, since " + *doubt);
      result_.fates.clear();
      return std::move(result_);
    }
    UnixTime oldest_kept = UnixTime::max();
    // From the oldest on, so that a generation is set apart before the one after it goes.
    for (GenerationFate& fate : result_.fates) {
      if (!fate.reason) {
        fate.freed = drop(fate.name, "the generation") ? fate.size : 0;
        continue;
      }
      oldest_kept = std::min(oldest_kept, catalog_.generations.at(fate.name).from);
      if (thinnings_.contains(fate.name)) thin(fate);
    }
    const Instant horizon =
        now_ - (retention_.rules.is_set() ? kLongestUploadPause
                                          : retention_.keep.value_or(kLongestUploadPause));
    for (const auto& [folder, listed] : catalog_.generations) {
      if (listed.markers.empty() && is_leftover(listed, order_, oldest_kept, horizon)) {
        drop(folder, "what is left of a generation");
      }
    }
    if (!retention_.dry_run) remove_spare_notes();
    return std::move(result_);
  }

 private:
  /// Of a cold one, only the names are known.
  void add_cold(const std::string& folder, std::vector<GenerationFacts>& facts,
                std::vector<std::string>& folders) const {
    const ListedGeneration& listed = catalog_.generations.at(folder);
    const Instant reach = reach_by_names(listed).value_or(listed.from);
    const auto next = std::find_if(folders.begin(), folders.end() - 1,
                                   [&folder](const std::string& other) { return other > folder; });
    facts.insert(facts.begin() + (next - folders.begin()),
                 {.size = listed.stored_size,
                  .needed_until = std::max<Instant>(reach, catalog_.generations.at(*next).from),
                  .is_whole = false,
                  .may_be_only_copy = true,
                  .serves = {{listed.from, second_of(reach)}}});
    folders.insert(next, folder);
  }

  void plan() {
    const Chronology chronology = chronology_for(store_, order_, retention_.rules);
    std::vector<GenerationFacts> facts = facts_in(order_);
    const TierRules rules = gather_for_tiers(chronology, retention_.rules, facts);
    std::vector<std::string> folders;
    folders.reserve(order_.generations.size());
    for (const StoredGeneration& generation : order_.generations) {
      folders.push_back(generation.folder);
    }
    for (const std::string& folder : order_.cold) add_cold(folder, facts, folders);
    const RetentionPlan plan = plan_retention(facts, {retention_.keep}, Dropping::any, now_, rules);
    const std::vector<TimeSet> served = served_by_each(chronology);
    for (std::size_t index = 0, place = 0; index < folders.size(); ++index) {
      const std::string& folder = folders[index];
      result_.fates.push_back({folder, plan.reasons[index],
                               kept_among(plan.kept, facts[index].serves),
                               catalog_.generations.at(folder).stored_size});
      if (readings_.at(folder).cold) continue;
      const StoredGeneration& generation = order_.generations[place++];
      if (plan.reasons[index] != KeepReason::tier || !generation.is_whole()) continue;
      Thinning thinning{served[place - 1], result_.fates.back().kept};
      if (!rules.cluster || !rules.cluster->is_log) {
        thinning.last_needed = common_seconds(thinning.serves, plan.needed).back().to;
      }
      needed_[folder] = common_seconds(thinning.serves, plan.needed);
      if (!is_done(thinning, generation, catalog_.generations.at(folder))) {
        thinnings_.emplace(folder, std::pair{&generation, std::move(thinning)});
      }
    }
  }

  /// Nothing if an object has gone since the listing.
  [[nodiscard]] std::optional<StoredGeneration> left_of(const std::string& folder,
                                                        const ListedGeneration& listed) const {
    const auto& [generation, thinning] = thinnings_.at(folder);
    StoredGeneration whole = *generation;
    whole.cover_with(listed);
    return whole.is_whole() ? std::optional{thinned(std::move(whole), thinning)} : std::nullopt;
  }

  /// Reads the store as it would be afterwards, with the code of a restore.
  [[nodiscard]] std::optional<std::string> doubt_about_plan() const {
    if (needed_.empty() ||
        (thinnings_.empty() && std::ranges::all_of(result_.fates, [](const GenerationFate& fate) {
           return fate.reason.has_value();
         }))) {
      return std::nullopt;
    }
    FolderReadings readings = readings_;
    for (const GenerationFate& fate : result_.fates) {
      if (!fate.reason) readings.erase(fate.name);
    }
    for (const auto& thinning : thinnings_) {
      auto left = left_of(thinning.first, catalog_.whole(store_, thinning.first));
      if (!left) return "the store has changed meanwhile";
      left->make_brief();
      readings.at(thinning.first).stored = std::move(left);
    }
    const GenerationOrder after = GenerationOrder::of(store_, std::move(readings));
    if (after.generations.back().folder != order_.generations.back().folder) {
      return "an older generation would then count as the newest, as after a wrong clock";
    }
    const std::vector<TimeSet> served = served_by_each(chronology_of(store_, after));
    for (std::size_t index = 0; index < served.size(); ++index) {
      const auto needed = needed_.find(after.generations[index].folder);
      const TimeSet lost =
          needed == needed_.end() ? TimeSet{} : without(needed->second, served[index]);
      if (!lost.empty()) return format_time(lost.front().from) + " could then not be restored";
    }
    return std::nullopt;
  }

  [[nodiscard]] Path place_of(const std::string& folder) const {
    return store_.place_of(std::string{kStoreRoot} + folder);
  }

  void warn_of(const std::string& what, const std::string& refusal) {
    result_.plan.warnings.push_back(fmt::format(
        "{} stays, since a delete was refused, as under Object Lock: {}", what, refusal));
  }

  bool drop(const std::string& folder, std::string_view what) {
    const ListedGeneration& listed = catalog_.generations.at(folder);
    if (const auto refusal =
            retention_.dry_run
                ? std::nullopt
                : remove_generation(store_, folder, catalog_.whole(store_, folder))) {
      warn_of(fmt::format("{}", place_of(folder)), *refusal);
      return false;
    }
    result_.plan.steps.push_back(fmt::format("remove {} from {}, {} ({})", what,
                                             format_time(listed.from), place_of(folder),
                                             format_size(listed.stored_size)));
    result_.folders.push_back(folder);
    --result_.generations_left;
    return true;
  }

  void thin(GenerationFate& fate) {
    const ListedGeneration listed = catalog_.whole(store_, fate.name);
    const auto left = left_of(fate.name, listed);
    if (!left) {
      throw Error(ErrorKind::failed, "has changed while it was being thinned",
                  {.file = place_of(fate.name), .origin = Origin::store});
    }
    result_.thinned.push_back(fate.name);
    if (const auto refusal =
            retention_.dry_run ? std::nullopt : thin_generation(store_, *left, listed)) {
      return warn_of(fmt::format("the rest of {}", place_of(fate.name)), *refusal);
    }
    for (const ListedObject& piece : spare_pieces(*left, listed)) fate.freed += piece.size;
    result_.plan.steps.push_back(fmt::format("thin the generation from {}, {} (frees {})",
                                             format_time(listed.from), place_of(fate.name),
                                             format_size(fate.freed)));
  }

  /// A store that refuses this has refused more that matters.
  void remove_spare_notes() {
    std::set<std::string> spare{result_.folders.begin(), result_.folders.end()};
    spare.insert(result_.thinned.begin(), result_.thinned.end());
    std::vector<std::string> names;
    for (const auto& [folder, notes] : catalog_.notes) {
      const bool is_orphan = !catalog_.generations.contains(folder) && !order_.generations.empty();
      for (const ReachNote& note : notes) {
        if (spare.contains(folder) ||
            (is_orphan && note.bound < order_.generations.back().through())) {
          names.push_back(name_of(note));
        }
      }
    }
    store_.remove(names);
  }

  ObjectStore& store_;
  const StoreRetention& retention_;
  Catalog catalog_;
  FolderReadings readings_;
  GenerationOrder order_;
  Instant now_;
  std::map<std::string, TimeSet> needed_;  // Of each generation that only tiers keep.
  std::map<std::string, std::pair<const StoredGeneration*, Thinning>> thinnings_;
  Expired result_;
};

}  // namespace

std::vector<std::size_t> expired_in(const ObjectStore& store, const GenerationOrder& order,
                                    Duration keep, Instant now, const TierRules& rules) {
  std::vector<GenerationFacts> facts = facts_in(order);
  const TierRules all_rules = gather_for_tiers(chronology_for(store, order, rules), rules, facts);
  return plan_retention(facts, {keep}, Dropping::any, now, all_rules).expired();
}

Expired drop_expired(ObjectStore& store, const StoreRetention& retention) {
  return StoreSweep{store, retention}.run();
}

}  // namespace aofkit
