#include <algorithm>
#include <thread>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/archive/cluster/restore/cluster_event.h>
#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/cluster/restore/nearby_commands.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLongestWaitForWindow = 6s;
constexpr std::chrono::seconds kStaleShard = 30s;

class ClusterPointFinder {
 public:
  ClusterPointFinder(const HistoryReader& source, const CopyOptions& options)
      : source_(source), options_(options), history_(ClusterHistory::read(source)) {}

  ClusterPoint operator()(const AtTime& target) {
    await(target.time);
    return at_time(target.time);
  }

  ClusterPoint operator()(Newest /*target*/) {
    const UnixTime now = second_of(options_.clock->now());
    await(now);
    // Where aofd's clock is ahead of this one, the present second is an old one.
    const bool is_present = history_.last_sample() <= second_of(options_.clock->now());
    if (history_.is_being_written && is_present && can_settle(history_, now)) return at_time(now);
    if (auto ends = at_ends()) return std::move(*ends);
    const auto second = nearest_good(kOpenEnd, -1s);
    if (!second) {
      refuse(history_.last_sample().value_or(now),
             history_.why_not(history_.last_sample().value_or(now)));
    }
    ClusterPoint point = at_time(*second);
    if (history_.last_sample() > *second || !history_.is_being_written) {
      point.warnings.push_back(fmt::format(
          "some shards have writes after {}, the newest second that can be had for all of them",
          format_time(*second)));
    }
    return point;
  }

  ClusterPoint operator()(const BeforePosition& target) {
    return before(event_at(source_, target, options_.progress), {});
  }

  ClusterPoint operator()(const BeforeLast& target) {
    // Some shard's share may still be on its way.
    await(second_of(options_.clock->now()), Until::arrived);
    std::vector<std::string> warnings;
    const EventShares shares =
        find_last_event(source_, history_, target, options_.progress, warnings);

    return before(shares, std::move(warnings));
  }

  /// A key that moved after the command would carry the mistake to another shard, or stay behind.
  [[nodiscard]] ClusterPoint without_commands(ClusterPoint point) const {
    std::vector<EventShares> events;
    events.reserve(options_.without.size() + 1);
    for (const BeforePosition& position : options_.without) {
      events.push_back(event_at(source_, position, options_.progress));
    }
    if (options_.without_last) {
      events.push_back(find_last_event(source_, history_, *options_.without_last, options_.progress,
                                       point.warnings, &point));
    }
    const std::size_t single_events = events.size();
    for (CommandRange range : options_.without_ranges) {
      const auto shard = event_at(source_, range.first, options_.progress);
      const auto last_shard = event_at(source_, range.last, options_.progress);
      if (shard.begin()->first != last_shard.begin()->first) {
        throw Error(ErrorKind::usage, "a range to leave out must lie in one shard",
                    {.advice = "give --without once for each shard"});
      }
      range.first.file = shard.begin()->second.file;
      range.last.file = last_shard.begin()->second.file;
      point.omitted_ranges[shard.begin()->first].push_back(range);
      events.insert(events.end(), {shard, last_shard});
    }
    for (std::size_t index = 0; index < events.size(); ++index) {
      for (auto [shard, command] : events[index]) {
        const auto cut = point.cuts.find(shard);
        const auto* const at =
            cut == point.cuts.end() ? nullptr : std::get_if<AtTime>(&cut->second);
        if (at != nullptr && *command.time > at->time) {
          throw Error(ErrorKind::refused, "that command comes after the restore point",
                      {.file = source_.place().dir,
                       .advice = Remedy{Cure::cat_history, source_.place()}.text()});
        }
        if (cut == point.cuts.end() ||
            history_.times->sees_moves_in({*command.time, point.seconds.last})) {
          throw Error(ErrorKind::refused,
                      "slots may have moved between that command and the restore point, so it "
                      "cannot be left out",
                      {.file = source_.place().dir,
                       .advice = "end before they move with --to, or put chosen keys back with: " +
                                 Remedy{Cure::recover, source_.place()}.text()});
        }
        if (index < single_events) point.omitted[shard].push_back({command.file, command.offset});
        command.file.insert(0, shard + '/');
        point.chosen.push_back(std::move(command));
      }
    }
    if (!events.empty()) point.description += ", without what is left out";
    return point;
  }

 private:
  enum class Until { restorable, arrived };

  void await(UnixTime second, Until until = Until::restorable) {
    const Clock& clock = *options_.clock;
    const auto is_reached = [&] {
      const TimeSet& window = history_.window.restorable;
      return !window.empty() && window.back().to >= second &&
             (until == Until::restorable || history_.times->arrival_of(second));
    };
    if (second > clock.now() || second + kLongestWaitForWindow < clock.now()) return;
    for (const Duration deadline = clock.uptime() + kLongestWaitForWindow;
         history_.is_being_written && !is_reached() && clock.uptime() < deadline;) {
      if (options_.progress) options_.progress(0, 0);
      std::this_thread::sleep_for(100ms);
      history_ = ClusterHistory::read(source_);
    }
  }

  /// The first one after `second` in that direction.
  [[nodiscard]] std::optional<UnixTime> nearest_good(UnixTime second,
                                                     std::chrono::seconds step) const {
    constexpr int kMostTries = 600;
    for (int tries = 0; tries < kMostTries; ++tries) {
      const TimeSet rest =
          without(history_.window.restorable,
                  {step > 0s ? TimeRange{UnixTime{}, second} : TimeRange{second, kOpenEnd}});
      if (rest.empty()) break;
      second = step > 0s ? rest.front().from : rest.back().to;
      if (can_settle(history_, second)) return second;
    }
    return std::nullopt;
  }

  [[noreturn]] void refuse(UnixTime second, const std::string& cause) const {
    for (const auto& [name, error] : history_.unreadable) {
      // No other second would help.
      const bool is_out_of_reach =
          error.context().system || error.context().origin == Origin::store;
      if (is_out_of_reach && cause == error.what()) throw Error{error};
    }
    std::vector<std::string> nearest;
    for (const auto step : {-1s, 1s}) {
      if (const auto good = nearest_good(second, step)) nearest.push_back(format_time(*good));
    }
    throw Error(
        ErrorKind::refused,
        fmt::format(
            "{} cannot be restored for the whole cluster: {}; {}", format_time(second), cause,
            nearest.empty() ? "nor can any other second"
                            : fmt::format("the nearest that can: {}", fmt::join(nearest, " and "))),
        {.file = source_.place().dir,
         .advice = nearest.empty()
                       ? Remedy{Cure::inspect, source_.place()}.text()
                       : Remedy{Cure::restore_to, source_.place(), nearest.front()}.text()});
  }

  /// For a shard that has given its last slot away, its last second before then will do.
  [[nodiscard]] std::optional<UnixTime> cut_of_bystander(const std::string& name,
                                                         TimeRange seconds) const {
    for (UnixTime second = seconds.to; history_.shards.contains(name) && second >= seconds.from;
         second -= 1s) {
      if (history_.can_restore(name, second)) return second;
      if (seconds.to - second > 1h) break;
    }
    return std::nullopt;
  }

  /// The second from which some key at that point may be. A stream that began anew since the last
  /// sample that had arrived, as each backup's does, has all that was written before its start.
  [[nodiscard]] UnixTime oldest_state_in(const ClusterPoint& point) const {
    const UnixTime first = point.seconds.first;
    UnixTime oldest = first;
    for (const auto& cut : point.cuts) {
      if (!history_.shards.contains(cut.first)) return point.settlement.reach.from;
      const ShardTimes& shard = history_.shards.at(cut.first);
      UnixTime end;
      for (const UnixTime each : shard.stream_ends) end = each < first ? std::max(end, each) : end;
      const TimeSet since = without(shard.restorable, {{UnixTime{}, end}});
      oldest =
          std::min(oldest, end == UnixTime{} || since.empty() ? UnixTime{} : since.front().from);
    }
    return std::max(oldest, point.settlement.reach.from);
  }

  /// Gives each shard that has no cut yet one at the end of the first second.
  [[nodiscard]] ClusterPoint completed(ClusterPoint point) const {
    const auto [first, last] = point.seconds;
    try {
      point.settlement = settle(history_, point.seconds);
    } catch (const Error& error) {
      refuse(last, error.cause());
    }
    for (const auto& [name, claims] : point.settlement.claims) {
      if (claims.none() || point.cuts.contains(name)) continue;
      const TimeSet& needed = history_.times->needed().at(name);
      if (const auto second = cut_of_bystander(
              name, {holds(needed, last) ? first : point.settlement.reach.from, first})) {
        point.cuts[name] = AtTime{*second};
      } else if (history_.can_restore(name, last)) {
        point.cuts[name] = AtTime{last};
      } else if (holds(needed, last)) {
        refuse(last, history_.why_not(last));
      }
    }
    for (const ShardRecord& owner : point.settlement.owners) {
      if (!point.cuts.contains(owner.name)) {
        refuse(last, "the archive of " + owner.name + " lacks it");
      }
    }
    for (const auto& [name, cut] : point.cuts) {
      if (const auto* const at = std::get_if<AtTime>(&cut)) point.times[name] = at->time;
    }
    point.warnings.insert(point.warnings.end(), history_.warnings.begin(), history_.warnings.end());
    if (const auto delay = first - oldest_state_in(point);
        delay > 2s && holds(history_.times->sampled(), first - delay)) {
      point.warnings.push_back(
          fmt::format("a stream was behind then, so some keys may be as they were up to {} earlier",
                      format_duration(delay)));
    }
    return point;
  }

  [[nodiscard]] ClusterPoint at_time(UnixTime second) const {
    if (!holds(history_.window.restorable, second)) refuse(second, history_.why_not(second));
    return completed(
        {.seconds = {second, second}, .description = "the state at " + format_time(second)});
  }

  ClusterPoint before(const EventShares& shares, std::vector<std::string> warnings) {
    ClusterPoint point{.seconds = {UnixTime::max(), UnixTime{}}, .warnings = std::move(warnings)};
    auto& [first, last] = point.seconds;
    for (auto [shard, command] : shares) {
      first = std::min(first, *command.time - 1s);
      last = std::max(last, *command.time);
      point.cuts[shard] = BeforePosition{command.file, command.offset};
      point.times[shard] = *command.time;
      const CommandFacts* const facts = find_command(split(command.text, ' ').front());
      if (facts != nullptr && facts->effect == Effect::wipes_keys) {
        point.flushed_at[shard] = *command.time;
      }
      command.file.insert(0, shard + '/');
      point.chosen.push_back(std::move(command));
    }
    await(last);
    point.description = "the state before that command";
    // aofd may have been stopped before its next sample.
    if (history_.last_sample() == last - 1s && !history_.times->sees_moves_in({first, last})) {
      last = std::max(first, last - 1s);
    }
    const bool is_at_rest =
        holds(history_.times->sampled(), last) && !history_.times->sees_moves_in({first, last});
    if (!is_at_rest && !holds(history_.window.restorable, last)) {
      refuse(last, history_.why_not(last));
    }
    return completed(std::move(point));
  }

  /// Whether a key may have left this shard for another after the last sample.
  [[nodiscard]] bool deletes_after(UnixTime sample, const std::string& shard) const {
    const CommandFilter deletions{{"del", "unlink", "trimslots", "restore-asking", "cluster"}};
    bool found = false;
    source_.read(shard, [&](FileSystem& files, const Location& location) {
      const View view = View::pin(files, location);
      for_commands_near(
          view, {.parts = view.parts}, {sample + 1s, kOpenEnd}, deletions.names,
          [&](const Command& command, NearbyPlace /*place*/) {
            found = found || deletions.accepts(command);
          },
          options_.progress);
    });
    return found;
  }

  /// Each shard's own newest state, if no key can have been between two of them.
  [[nodiscard]] std::optional<ClusterPoint> at_ends() const {
    const auto sample = history_.last_sample();
    if (!sample) return std::nullopt;
    ClusterPoint point{.seconds = {kOpenEnd, UnixTime{}},
                       .description = "the newest state of each shard",
                       .warnings = history_.warnings};
    if (!try_quietly([&] { point.settlement = settle_at_rest(history_, *sample); })) {
      return std::nullopt;
    }
    auto& [first, last] = point.seconds;
    for (const ShardRecord& owner : point.settlement.owners) {
      if (history_.unreadable.contains(owner.name)) throw Error{history_.unreadable.at(owner.name)};
      const std::vector<UnixTime>& ends = history_.shards.at(owner.name).stream_ends;
      if (ends.empty() || deletes_after(*sample, owner.name)) return std::nullopt;
      first = std::min(first, ends.back());
      last = std::max(last, ends.back());
      point.cuts[owner.name] = Newest{};
      point.times[owner.name] = ends.back();
    }
    if (first < last) {
      point.description +=
          fmt::format(" (they end between {} and {})", format_time(first), format_time(last));
    }
    for (const auto& cut : point.cuts) {
      const UnixTime end = history_.shards.at(cut.first).stream_ends.back();
      if (end + kStaleShard >= std::max(last, *sample)) continue;
      point.warnings.push_back(fmt::format("the archive of {} ends at {}, well before the others",
                                           cut.first, format_time(end)));
    }
    // Another share's log may go on after that sample.
    if (point.cuts.empty() || history_.times->sees_moves_in({std::min(first, *sample), kOpenEnd})) {
      return std::nullopt;
    }
    return point;
  }

  const HistoryReader& source_;
  const CopyOptions& options_;
  ClusterHistory history_;
};

}  // namespace

ClusterPoint find_cluster_point(const HistoryReader& source, const RestoreTarget& target,
                                const CopyOptions& options) {
  try {
    ClusterPointFinder finder{source, options};
    ClusterPoint point = std::visit(finder, target);
    point.stops = point.chosen.size();
    return finder.without_commands(std::move(point));
  } catch (const Error& error) {
    // The last second that all shards have may lie before the last generations of some.
    if (error.kind() != ErrorKind::refused || !source.read_all()) throw;
  }
  return find_cluster_point(source, target, options);
}

CopyOptions ClusterPoint::options_for(const std::string& shard, CopyOptions options) const {
  options.without_last.reset();
  options.without_ranges =
      omitted_ranges.contains(shard) ? omitted_ranges.at(shard) : std::vector<CommandRange>{};
  options.without = omitted.contains(shard) ? omitted.at(shard) : std::vector<BeforePosition>{};
  return options;
}

}  // namespace aofkit
