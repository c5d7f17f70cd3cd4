#include <algorithm>

#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/archive/store/retention/store_retention.h>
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
  return !order.is_joined(index) ||
         marked_keys(order.generations[index].marker.parts.front()).break_reason;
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

}  // namespace

std::vector<std::size_t> expired_in(const GenerationOrder& order, Duration keep, Instant now) {
  const std::vector<StoredGeneration>& all = order.generations;
  std::vector<GenerationFacts> facts(all.size());
  Duration stepped{};
  for (std::size_t index = all.size(); index-- > 0;) {
    const bool is_newest = index + 1 == all.size();
    if (!order.follows_previous(index + 1)) stepped = {};
    facts[index] = {.size = raw_size_of(all[index]),
                    .needed_until = std::max<Instant>(all[index].through(),
                                                      all[index + (is_newest ? 0 : 1)].from) +
                                    stepped,
                    .is_whole = all[index].is_whole(),
                    .loads = !marked_keys(all[index].marker.parts.front()).is_refused_as_it_is(),
                    .may_be_only_copy = !is_newest && starts_afresh(order, index + 1)};
    stepped += steps_in(all[index]);
  }
  return plan_retention(facts, {keep}, Dropping::any, now).expired();
}

Expired drop_expired(ObjectStore& store, const StoreRetention& retention) {
  const Catalog catalog = Catalog::of(store, Catalog::Limit::none);
  const GenerationOrder order = GenerationOrder::of(store, catalog);
  const Instant now = unstepped_now_for(order, *retention.clock);
  Expired result{.generations_left = catalog.generations.size()};
  const auto drop = [&](const std::string& folder, std::string_view what) {
    const ListedGeneration& listed = catalog.generations.at(folder);
    const Path place = store.place_of(std::string{kStoreRoot} + folder);
    if (const auto refusal =
            retention.dry_run ? std::nullopt : remove_generation(store, folder, listed)) {
      return result.plan.warnings.push_back(fmt::format(
          "{} stays, since a delete was refused, as under Object Lock: {}", place, *refusal));
    }
    result.plan.steps.push_back(fmt::format("remove {} from {}, {} ({})", what,
                                            format_time(listed.from), place,
                                            format_size(listed.stored_size)));
    result.folders.push_back(folder);
    --result.generations_left;
  };
  const std::vector<std::size_t> expired =
      retention.keep ? expired_in(order, *retention.keep, now) : std::vector<std::size_t>{};
  UnixTime oldest_kept = UnixTime::max();
  for (std::size_t index = 0; index < order.generations.size(); ++index) {
    const StoredGeneration& generation = order.generations[index];
    if (std::ranges::binary_search(expired, index)) {
      drop(generation.folder, "the generation");
    } else {
      oldest_kept = std::min(oldest_kept, generation.from);
    }
  }
  for (const auto& [folder, listed] : catalog.generations) {
    if (listed.markers.empty() && is_leftover(listed, order, oldest_kept,
                                              now - retention.keep.value_or(kLongestUploadPause))) {
      drop(folder, "what is left of a generation");
    }
  }
  return result;
}

}  // namespace aofkit
