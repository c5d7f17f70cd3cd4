#include <algorithm>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/archive/cluster/restore/cluster_event.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A flush goes to one primary after another, by a script or by hand.
constexpr std::chrono::seconds kLongestPauseInFlush = 10s;
constexpr std::chrono::seconds kLongestEvent = 10min;

/// One shard's last command of a kind, and the time of the one before.
struct LastTwo {
  std::string shard;
  ChosenCommand last;
  std::optional<UnixTime> previous;
  std::vector<std::string> warnings;
};

std::optional<CommandPlace> last_place(const View& view, std::vector<PartList>& generations,
                                       std::optional<Offset> cut, const BeforeLast& wanted,
                                       UnixTime since, const Progress& progress,
                                       std::vector<std::string>& warnings,
                                       const std::string& shard = {}) {
  std::erase_if(generations, [since](const PartList& parts) {
    return parts.empty() || keys_of(parts.back().entry).to.value_or(since) < since;
  });
  try {
    return find_last(view, generations, cut, wanted, progress, warnings, shard);
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::refused || error.context().origin == Origin::store) throw;
    return std::nullopt;
  }
}

std::optional<LastTwo> last_two_in(const View& view, const RestoreTarget* end,
                                   const BeforeLast& wanted, UnixTime since,
                                   const Progress& progress, const std::string& shard) {
  std::vector<std::string> warnings;
  std::vector<PartList> generations = generations_of(view);
  std::optional<Offset> cut;
  if (end != nullptr) {
    const RestorePoint point = find_restore_point(view, *end, {.progress = progress});
    generations = generations_up_to(view, point);
    cut = point.cut;
  }
  const auto command_at = [&](CommandPlace place) {
    return approach(view, generations[place.generation], place.part, place.offset, progress)
        .command.value();
  };
  const auto place = last_place(view, generations, cut, wanted, since, progress, warnings, shard);
  if (!place) return std::nullopt;
  LastTwo found{.shard = shard, .last = command_at(*place), .warnings = std::move(warnings)};
  if (!found.last.time) return std::nullopt;
  generations.resize(place->generation + 1);
  generations.back().resize(place->part + 1);
  std::vector<std::string> ignored;
  if (const auto before = last_place(view, generations, place->offset, wanted,
                                     *found.last.time - kLongestEvent, progress, ignored)) {
    found.previous = command_at(*before).time;
  }
  return found;
}

/// Whether that shard had no share in the leader's last command, but in the one before.
bool belongs_to_earlier_event(const LastTwo& shard, const LastTwo& leader) {
  if (!leader.previous || shard.previous >= *leader.previous - kLongestPauseInFlush) return false;
  return *shard.last.time - *leader.previous < *leader.last.time - *shard.last.time;
}

}  // namespace

EventShares find_last_event(const HistoryReader& source, const ClusterHistory& history,
                            const BeforeLast& wanted, const Progress& progress,
                            std::vector<std::string>& warnings, const ClusterPoint* point) {
  std::vector<LastTwo> all;
  UnixTime latest;
  const TopologySample now = history.times->state_at(UnixTime::max());
  for (const auto& needed : history.times->needed()) {
    const std::string& name = needed.first;
    if (needed.second.empty() || (!history.shards.contains(name) && !now.shards.contains(name))) {
      continue;
    }
    const RestoreTarget* const end =
        point != nullptr && point->cuts.contains(name) ? &point->cuts.at(name) : nullptr;
    std::optional<LastTwo> found;
    source.read(name, [&](FileSystem& files, const Location& location) {
      found = last_two_in(View::pin(files, location), end, wanted, latest - kLongestEvent, progress,
                          name);
    });
    if (!found) continue;
    if (point != nullptr && end == nullptr && *found->last.time > point->seconds.last) continue;
    latest = std::max(latest, *found->last.time);
    all.push_back(std::move(*found));
  }
  if (all.empty()) {
    throw Error(
        ErrorKind::refused,
        fmt::format("no {}{} is in the history of any shard", config_word(wanted.command),
                    wanted.keys.empty() ? "" : " of a key that matches"),
        {.file = source.place().dir, .advice = Remedy{Cure::cat_history, source.place()}.text()});
  }
  std::ranges::sort(all, std::greater{}, [](const LastTwo& shard) { return shard.last.time; });
  const CommandFacts* const facts = find_command(wanted.command);
  const auto delay = std::min(latest - history.times->received_by(latest), kLongestEvent);
  const auto longest_pause =
      facts != nullptr && facts->effect == Effect::wipes_keys ? kLongestPauseInFlush + delay : 0s;
  EventShares shares;
  UnixTime earliest = latest;
  for (const LastTwo& shard : all) {
    if (earliest - *shard.last.time > longest_pause) break;
    if (belongs_to_earlier_event(shard, all.front())) continue;
    earliest = *shard.last.time;
    shares[shard.shard] = shard.last;
    warnings.insert(warnings.end(), shard.warnings.begin(), shard.warnings.end());
  }
  for (const LastTwo& shard : all) {
    if (longest_pause == 0s || shares.contains(shard.shard) ||
        *shard.last.time + kLongestEvent < earliest) {
      continue;
    }
    warnings.push_back(fmt::format(
        "{} was flushed at {}, which counts as another event and is not undone; to undo it too, "
        "restore --to {}",
        shard.shard, format_time(*shard.last.time), format_time(*shard.last.time - 1s)));
  }
  return shares;
}

EventShares event_at(const HistoryReader& source, const BeforePosition& position,
                     const Progress& progress) {
  const Path path{position.file};
  const std::string shard = path.parent_path().filename().string();
  const ErrorContext context{.file = source.place().dir,
                             .advice = Remedy{Cure::cat_history, source.place()}.text()};
  if (!is_shard_name(shard)) {
    throw Error(ErrorKind::usage, "in a cluster, a position is SHARD/FILE:OFFSET", context);
  }
  std::optional<ChosenCommand> command;
  source.read(shard, [&](FileSystem& files, const Location& location) {
    const View view = View::pin(files, location);
    const std::vector<PartList> generations = generations_of(view);
    const CommandPlace place =
        place_of(view, generations, {path.filename().string(), position.offset});
    command =
        approach(view, generations[place.generation], place.part, place.offset, progress).command;
  });
  if (!command || !command->time) {
    throw Error(ErrorKind::refused, "no command starts at that position", context);
  }
  return {{shard, *command}};
}

}  // namespace aofkit
