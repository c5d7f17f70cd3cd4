#include <algorithm>

#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/archive/cluster/restore/moving_keys.h>
#include <aofkit/archive/cluster/restore/nearby_commands.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kArrival = "restore-asking";

bool is_arrival(const Command& command) {
  return equals_ignoring_case(command.name, kArrival) && command.word_count >= 4;
}

bool is_deletion(const Command& command) {
  return equals_ignoring_case(command.name, "del") || equals_ignoring_case(command.name, "unlink");
}

std::vector<std::string> keys_named_by(const Command& command) {
  const CommandFacts* const facts = facts_of(command);
  const std::vector<std::string> words = command.words();
  const std::vector<std::string_view> views{words.begin(), words.end()};
  std::vector<std::string> keys;
  // The best guess for a module's command is its second word.
  for (const WordRange& range :
       facts != nullptr ? keys_in(*facts, views, words.size()) : std::vector<WordRange>{{1, 2}}) {
    for (std::uint64_t index = range.first;
         index < std::min<std::uint64_t>(range.end, words.size()); index += range.step) {
      keys.push_back(words[index]);
    }
  }
  return keys;
}

/// Only a very large one from before 7.0 is archived with a relative expiry.
KeyInFlight key_sent_by(const Command& command) {
  std::vector<std::string> words = command.words();
  auto expiry = parse_number<std::int64_t>(words[2]);
  const bool is_absolute = std::any_of(words.begin() + 4, words.end(), [](const std::string& word) {
    return equals_ignoring_case(word, "absttl");
  });
  if (expiry > 0 && !is_absolute) {
    *expiry += Instant{command.time.value_or(UnixTime{})}.time_since_epoch().count();
  }
  return {std::move(words[3]), expiry > 0 ? expiry : std::nullopt};
}

}  // namespace

void MovingKeys::note_arrival(const std::string& shard, const Command& command,
                              NearbyPlace /*place*/) {
  if (!is_arrival(command)) return;
  std::string key = std::move(command.words()[1]);
  slots_.set(slot_of(key));
  receivers_.insert(shard);
  keys_[{command.db, std::move(key)}];
}

void MovingKeys::note_command(const std::string& shard, const Command& command, NearbyPlace place) {
  for (std::string& name : keys_named_by(command)) {
    const auto key = keys_.find({command.db, std::move(name)});
    if (key != keys_.end()) note_mention(shard, key->second[shard], command, place);
  }
}

void MovingKeys::note_mention(const std::string& shard, Trace& trace, const Command& command,
                              NearbyPlace place) {
  if (place.is_before_cut) {
    trace.has_left = is_deletion(command);
    if (is_arrival(command)) trace.came_in_at = command.time;
    return;
  }
  trace.leaves_later = trace.leaves_later || is_deletion(command);
  if (std::exchange(trace.is_mentioned_later, true)) return;
  trace.next_mention = command.time;
  trace.came_after_sample = place.offset > offsets_[shard];
  if (is_arrival(command)) trace.comes_in_next = key_sent_by(command);
}

std::optional<bool> MovingKeys::is_newer(const KeyId& key, const std::string& shard,
                                         const std::string& other) const {
  const auto traces = keys_.find(key);
  if (traces == keys_.end()) return std::nullopt;
  const auto rank_of = [&traces](const std::string& name) {
    const auto trace = traces->second.find(name);
    return trace == traces->second.end()
               ? std::pair{true, std::optional<UnixTime>{}}
               : std::pair{!trace->second.leaves_later, trace->second.came_in_at};
  };
  return rank_of(shard) == rank_of(other) ? std::nullopt
                                          : std::optional{rank_of(shard) > rank_of(other)};
}

std::map<KeyId, KeyInFlight> MovingKeys::in_flight() const {
  // A key that went on at once comes in on several shards, and a late stream hides the order.
  const auto turn_of = [](const Trace& trace) {
    return std::tuple{trace.came_after_sample, trace.has_left, trace.next_mention};
  };
  std::map<KeyId, KeyInFlight> found;
  for (const auto& [key, traces] : keys_) {
    bool has_left = unwitnessed_[slot_of(key.second)];
    bool is_made_anew = false;
    const Trace* receiver = nullptr;
    for (const auto& each : traces) {
      const Trace& trace = each.second;
      has_left = has_left || trace.has_left;
      // Then the deletion was a client's, and what moved later is another key of that name.
      is_made_anew = is_made_anew || (trace.is_mentioned_later && !trace.comes_in_next);
      if (trace.comes_in_next && (receiver == nullptr || turn_of(trace) < turn_of(*receiver))) {
        receiver = &trace;
      }
    }
    if (has_left && receiver != nullptr && !(is_made_anew && receiver->came_after_sample)) {
      found[key] = *receiver->comes_in_next;
    }
  }
  return found;
}

MovingKeys trace_moving_keys(const HistoryReader& source, ClusterPoint& point,
                             const CopyOptions& options) {
  Settlement& settlement = point.settlement;
  MovingKeys keys{settlement.offsets};
  const auto read_near_cut = [&](const std::string& shard, const std::vector<std::string>& names,
                                 auto note) {
    source.read(shard, [&](FileSystem& files, const Location& location) {
      const View view = View::pin(files, location);
      const bool is_whole = for_commands_near(
          view, find_restore_point(view, point.cuts.at(shard), point.options_for("", options)),
          settlement.reach, names,
          [&](const Command& command, NearbyPlace place) { (keys.*note)(shard, command, place); },
          options.progress);
      if (!is_whole) keys.note_lost_stream(settlement.claims[shard]);
    });
  };
  for (const std::string& shard : settlement.busy) {
    if (point.cuts.contains(shard)) {
      read_near_cut(shard, {std::string{kArrival}}, &MovingKeys::note_arrival);
    }
  }
  settlement.moving |= keys.slots() & ~settlement.migrating;
  // A slot that came and went between two samples is in none of that shard's records.
  for (const std::string& shard : keys.receivers()) settlement.claims[shard] |= keys.slots();
  for (const auto& [shard, claims] : settlement.claims) {
    if ((claims & keys.slots()).none()) continue;
    const auto cut = point.cuts.find(shard);
    if (cut != point.cuts.end()) read_near_cut(shard, {}, &MovingKeys::note_command);
    const auto* const at_time =
        cut != point.cuts.end() ? std::get_if<AtTime>(&cut->second) : nullptr;
    if (cut == point.cuts.end() || (at_time != nullptr && at_time->time < point.seconds.first)) {
      keys.note_lost_stream(claims);
    }
  }
  return keys;
}

}  // namespace aofkit
