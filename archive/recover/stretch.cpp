#include <thread>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/memory_budget.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/recover/stretch.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// With its place in the tables, and in the plan.
constexpr ByteCount kMemoryForKey = 600;
/// An archive has a second about this long after its end.
constexpr std::chrono::seconds kArchiveDelay = 4s;

/// The kind of value that the command only adds to, or sets a field of.
std::optional<ValueKind> kind_added_to(const CommandFacts* command) {
  using enum ValueKind;
  static const std::map<std::string_view, ValueKind> kinds{
      {"incr", string}, {"decr", string},     {"incrby", string},      {"decrby", string},
      {"lpush", list},  {"rpush", list},      {"lpushx", list},        {"rpushx", list},
      {"sadd", set},    {"zadd", sorted_set}, {"zincrby", sorted_set}, {"hset", hash},
      {"hmset", hash},  {"hincrby", hash}};
  const auto found = command == nullptr ? kinds.end() : kinds.find(command->name);
  return found == kinds.end() ? std::nullopt : std::optional{found->second};
}

/// A server logs a deletion when it finds that a key has run out.
bool is_expiry(std::optional<UnixTime> deletion, const std::optional<HeldValue>& value) {
  return deletion && value && value->item.expiry &&
         second_of(Instant{Duration{*value->item.expiry}}) <= *deletion;
}

bool is_changed(const StretchKey& key) {
  if (key.writes == 1 && !key.after && is_expiry(key.deleted_at, key.before)) return false;
  // What a chosen command took away may have been written within the stretch.
  return key.differs || key.later.adds_within() || key.later.others_within > 0;
}

std::optional<UnixTime> newest_second_of(const HistoryReader& source, Instant now) {
  TimeSet window;
  if (source.is_cluster()) {
    window = ClusterHistory::read(source).window.restorable;
  } else {
    source.read(kOnlyShard, [&](FileSystem& files, const Location& location) {
      std::vector<std::string> said_elsewhere;
      const View view = view_to_restore(files, location, true, said_elsewhere);
      window = timeline_of(view, {written_until(view, now), true}).restorable;
    });
  }
  return window.empty() ? std::nullopt : std::optional{window.back().to};
}

}  // namespace

Stretch::Stretch(const HistoryReader& source, const StretchChoice& choice,
                 const CopyOptions& options)
    : source_(source),
      choice_(choice),
      options_(options),
      seconds_(choice.seconds),
      memory_left_(MemoryBudget{options.scratch.memory}.for_servers() / 2) {
  find_end();
  read_stretch();
  read_values();
  tie_swapped();
  for (std::size_t index = 0; index < keys_.size(); ++index) {
    StretchKey& key = keys_[index];
    key.leader = leader_of(index);
    if (key.tied_outside) keys_[key.leader].tied_outside = key.tied_outside;
  }
}

void Stretch::warn(std::string text) {
  if (std::ranges::count(warnings_, text) == 0) warnings_.push_back(std::move(text));
}

/// The stretch must have ended, or two readings of it could differ.
void Stretch::find_end() {
  const Clock& clock = *options_.clock;
  seconds_.to = std::max(std::min(seconds_.to, second_of(clock.now())), seconds_.from);
  std::optional<UnixTime> newest;
  for (const Duration deadline = clock.uptime() + kArchiveDelay;;
       std::this_thread::sleep_for(100ms)) {
    if (options_.progress) options_.progress(0, 0);
    const Instant now = clock.now();
    newest = newest_second_of(source_, now);
    const bool is_awaited = newest < seconds_.to
                                ? now < seconds_.to + kArchiveDelay && source_.is_being_written()
                                : second_of(now) == seconds_.to;
    if (!is_awaited || clock.uptime() > deadline) break;
  }
  if (!newest) {
    throw Error(
        ErrorKind::refused, "no timestamp tells which commands are in that stretch",
        {.file = source_.place().dir,
         .advice = Remedy{Cure::recover, source_.place()}.text() + " --before-last COMMAND"});
  }
  if (*newest >= seconds_.to) return;
  if (*newest < seconds_.from) {
    throw Error(
        ErrorKind::refused,
        fmt::format("the source ends at {}, before the stretch begins", format_time(*newest)),
        {.file = source_.place().dir, .advice = Remedy{Cure::inspect, source_.place()}.text()});
  }
  seconds_.to = *newest;
  warn(fmt::format("the source ends at {}, so nothing after that is taken back",
                   format_time(*newest)));
}

bool Stretch::is_chosen(const Command& command, const CommandEffect& effect) const {
  if (choice_.commands.empty()) return true;
  return matches_any(choice_.commands, command.name) ||
         (effect.facts != nullptr && matches_any(choice_.commands, effect.facts->name));
}

StretchKey* Stretch::find(Db db, std::string_view name) {
  const auto found = indexes_.find(hash_of_key(name, db));
  return found == indexes_.end() ? nullptr : &keys_[found->second];
}

void Stretch::take_memory_for(std::string_view name) {
  const ByteCount size = kMemoryForKey + 2 * name.size();
  if (size > memory_left_) {
    throw Error(ErrorKind::refused,
                fmt::format("the stretch wrote more than {}, and no more fit in the memory",
                            counted(keys_.size(), "key")),
                {.advice = "take it back in parts with --match, or raise --memory"});
  }
  memory_left_ -= size;
}

std::size_t Stretch::add(Db db, std::string_view name) {
  const auto [place, is_new] = indexes_.emplace(hash_of_key(name, db), keys_.size());
  if (!is_new) return place->second;
  take_memory_for(name);
  keys_.push_back({.db = db, .name = std::string{name}, .leader = keys_.size()});
  return place->second;
}

std::size_t Stretch::leader_of(std::size_t key) {
  while (keys_[key].leader != key) key = keys_[key].leader = keys_[keys_[key].leader].leader;
  return key;
}

void Stretch::read_stretch() {
  LogReading reading{
      .after = seconds_.from - 1s, .end = AtTime{seconds_.to}, .progress = options_.progress};
  reading.on_command = [this](const Command& command, const CommandEffect& effect,
                              bool /*is_past_end*/) {
    if (effect.reach == CommandEffect::Reach::multi) {
      is_in_transaction_ = !choice_.splits_transactions;
    }
    if (effect.reach == CommandEffect::Reach::exec) is_in_transaction_ = false;
    if (effect.reach >= CommandEffect::Reach::its_keys) note_write(command, effect);
    if (!is_in_transaction_) tie();
  };
  reading.on_gap = [this](const std::string& cause, bool /*is_past_end*/) {
    throw Error(ErrorKind::refused,
                "the stretch has a gap, so not all of its writes are known: " + cause,
                {.file = source_.place().dir,
                 .advice = "take back each side of the gap, or put chosen keys back with: " +
                           Remedy{Cure::recover, source_.place()}.text()});
  };
  reading.on_shard = [this](const std::string& /*shard*/) {
    if (matches_any(choice_.commands, "flushall") || matches_any(choice_.commands, "flushdb")) {
      unflushed_.emplace();
    }
  };
  read_log(source_, reading);
  unflushed_.reset();
}

void Stretch::note_wide(const CommandEffect& effect) {
  wide_databases_.insert(effect.databases.begin(), effect.databases.end());
  is_all_wide_ = is_all_wide_ || effect.databases.empty();
  if (effect.reach == CommandEffect::Reach::swap) {
    swapped_.insert(effect.databases.begin(), effect.databases.end());
  }
  if (effect.reach != CommandEffect::Reach::flush) {
    makes_unnamed_keys_ = true;
  } else if (unflushed_) {
    std::erase_if(*unflushed_, [&](const auto& key) {
      if (effect.covers(key.first)) ++keys_[add(key.first, key.second)].writes;
      return effect.covers(key.first);
    });
  }
}

/// A swap moves each key, and so writes its name in both databases together.
void Stretch::tie_swapped() {
  for (StretchKey& key : keys_) {
    if (!swapped_.contains(key.db)) continue;
    for (const Db db : swapped_) {
      if (!choice_.keys.matches(db, key.name)) together_outside_ = key.name;
      if (const auto known = indexes_.find(hash_of_key(key.name, db)); known != indexes_.end()) {
        together_.push_back(known->second);
      }
    }
    tie();
  }
}

void Stretch::note_write(const Command& command, const CommandEffect& effect) {
  const bool is_taken_back = is_chosen(command, effect);
  if (is_taken_back && effect.is_wide()) note_wide(effect);
  effect.for_each_written([&](const NamedKey& key) {
    if (!choice_.keys.matches(key.db, key.name)) {
      together_outside_ = key.name;
    } else if (!is_taken_back) {
      together_unchosen_.emplace_back(key.db, key.name);
      if (unflushed_ && unflushed_->emplace(key.db, key.name).second) take_memory_for(key.name);
    } else {
      StretchKey& own = keys_[together_.emplace_back(add(key.db, key.name))];
      ++own.writes;
      own.deleted_at = effect.is_deletion() ? command.time : std::nullopt;
    }
    if (effect.is_deletion() && !is_in_transaction_) tie();
  });
}

void Stretch::tie() {
  std::ranges::sort(together_);
  for (const auto& [db, name] : together_unchosen_) {
    const auto known = indexes_.find(hash_of_key(name, db));
    if (known == indexes_.end() || !std::ranges::binary_search(together_, known->second)) {
      together_outside_ = name;
    }
  }
  const auto outside = together_outside_ && !together_.empty()
                           ? std::make_shared<const std::string>(*together_outside_)
                           : nullptr;
  for (const std::size_t key : together_) {
    keys_[leader_of(key)].leader = leader_of(together_.front());
    if (outside) keys_[key].tied_outside = outside;
  }
  together_.clear();
  together_unchosen_.clear();
  together_outside_.reset();
}

void Stretch::read_values() {
  const bool is_wide = is_all_wide_ || !wide_databases_.empty();
  KeyFilter wanted = choice_.keys.names;
  if (!is_wide) {
    NameSet names;
    for (const StretchKey& key : keys_) names.insert(key.name);
    wanted = KeyFilter{std::move(names)};
  }
  before_ = data_at(source_, AtTime{seconds_.from - 1s}, wanted, options_);
  after_ = data_at(source_, AtTime{seconds_.to}, wanted, options_);
  for (const PointData* const data : {&before_, &after_}) {
    for (const std::string& warning : data->warnings) warn(warning);
  }
  // A key that ran out during the stretch must be seen, since a command may have been first.
  const Horizons horizons{before_.horizons().of_keys, after_.horizons().of_fields};
  const auto note = [this](const Difference& difference) {
    const StoredKey& key = difference.key();
    if ((is_all_wide_ || wide_databases_.contains(key.db)) &&
        (difference.before != nullptr || makes_unnamed_keys_)) {
      add(key.db, key.name);
    }
    if (StretchKey* const own = find(key.db, key.name)) own->differs = true;
  };
  for_each_difference({.before = before_.snapshot,
                       .after = after_.snapshot,
                       .horizons_before = horizons,
                       .horizons_after = horizons,
                       .keys = {wanted, choice_.keys.db},
                       .slack = expiry_slack_of(source_),
                       .progress = options_.progress},
                      note);
  const auto hold = [&](std::optional<SnapshotReader>& reader, const PointData& data,
                        std::optional<HeldValue> StretchKey::*side) {
    reader.emplace(data.snapshot, options_.progress).for_each([&](const StoredKey& key) {
      StretchKey* const own = wanted.matches(key.name) ? find(key.db, key.name) : nullptr;
      if (own != nullptr && is_there(key, horizons)) own->*side = {key.item, key.items};
    });
  };
  hold(before_reader_, before_, &StretchKey::before);
  hold(after_reader_, after_, &StretchKey::after);
}

void Stretch::find_migrated() {
  const ClusterHistory history = ClusterHistory::read(source_);
  const TopologySample then = history.times->state_at(seconds_.from - 1s);
  SlotSet moved;
  for (const auto& [name, shard] : history.times->state_at(UnixTime::max()).shards) {
    const auto old = then.shards.find(name);
    moved |= slot_set_of(shard.slots) &
             ~(old == then.shards.end() ? SlotSet{} : slot_set_of(old->second.slots));
    moved |= slot_set_of(shard.importing);
  }
  for (StretchKey& key : keys_) {
    key.has_migrated = key.later.arrivals == 0 && moved[slot_of(key.name)];
  }
}

void Stretch::read_later_writes(bool keeps_additions) {
  for (StretchKey& key : keys_) key.later = {};
  later_flushes_.clear();
  additions_.reset();
  if (keeps_additions) additions_.emplace();
  if (keys_.empty()) return;
  LogReading reading{.after = choice_.commands.empty() ? seconds_.to : seconds_.from - 1s,
                     .end = AtTime{seconds_.to},
                     .goes_past_end = true,
                     .progress = options_.progress};
  reading.on_shard = [this](const std::string& /*shard*/) {
    arrivals_here_.clear();
    latest_here_ = {};
  };
  reading.on_command = [this](const Command& command, const CommandEffect& effect,
                              bool is_past_end) {
    if (effect.reach >= CommandEffect::Reach::its_keys &&
        (is_past_end || !is_chosen(command, effect))) {
      note_later(command, effect, is_past_end);
    }
  };
  reading.on_gap = [this](const std::string& cause, bool /*is_past_end*/) {
    warn("a gap follows the stretch, and a write in it shows only if it changed a value: " + cause);
  };
  read_log(source_, reading);
  if (source_.is_cluster()) find_migrated();
}

void Stretch::note_later(const Command& command, const CommandEffect& effect, bool is_past_end) {
  const std::string_view name = effect.facts != nullptr ? effect.facts->name : "a module's command";
  if (effect.reach == CommandEffect::Reach::flush || effect.reach == CommandEffect::Reach::swap) {
    if (effect.databases.empty()) later_flushes_.emplace(std::nullopt, name);
    for (const Db db : effect.databases) later_flushes_.emplace(db, name);
  }
  effect.for_each_written([&](const NamedKey& key) {
    const auto known = indexes_.find(hash_of_key(key.name, key.db));
    if (known == indexes_.end()) return;
    const std::size_t index = known->second;
    LaterWrites& later = keys_[index].later;
    const auto kind = kind_added_to(effect.facts);
    const bool is_arrival = source_.is_cluster() && name == "restore-asking";
    later.others_within += !is_past_end && !kind && !is_arrival ? 1U : 0U;
    if (is_arrival) {
      ++later.arrivals;
      ++arrivals_here_[index];
    } else if (effect.is_deletion()) {
      ++later.deletions;
      later.last_deletion = std::max(later.last_deletion, command.time);
    } else if (!kind) {
      if (later.other.empty()) later.other = name;
    } else {
      ++later.additions;
      later.additions_past_end += is_past_end ? 1 : 0;
      later.kind = later.kind.value_or(*kind) == *kind ? *kind : ValueKind::other;
    }
    if (!kind || !additions_) return;
    // Within a second, the shard that a key leaves comes before the one that it arrives in.
    latest_here_ = std::max(latest_here_, command.time.value_or(latest_here_));
    const auto arrivals = arrivals_here_.find(index);
    const std::string order = sortable(static_cast<std::uint64_t>(unix_seconds(latest_here_))) +
                              sortable(arrivals == arrivals_here_.end() ? 0 : arrivals->second);
    std::vector<std::string> words = command.words();
    words.front() = name;
    std::string record = sortable(2 * index + (is_past_end ? 1 : 0));
    append_command(record, std::vector<std::string_view>{words.begin(), words.end()});
    additions_->add(order, record);
  });
}

void Stretch::for_each_addition(
    const std::function<void(std::size_t, bool, std::vector<std::string_view>&)>& visit) {
  std::vector<std::string_view> words;
  additions_.value().for_each(
      [&](std::string_view /*order*/, std::string_view record) {
        split_command(record.substr(8), words);
        visit(from_sortable(record) / 2, from_sortable(record) % 2 == 1, words);
      },
      options_.progress);
}

std::string_view Stretch::other_write_of(const StretchKey& key) const {
  for (const auto& [db, name] : later_flushes_) {
    if (db.value_or(key.db) == key.db) return name;
  }
  const LaterWrites& later = key.later;
  const std::uint32_t explained =
      later.arrivals + (is_expiry(later.last_deletion, key.after) ? 1 : 0);
  return later.other.empty() && later.deletions > explained ? "del" : later.other;
}

std::vector<std::vector<std::size_t>> Stretch::groups() const {
  std::vector<std::size_t> changed;
  for (std::size_t index = 0; index < keys_.size(); ++index) {
    if (is_changed(keys_[index])) changed.push_back(index);
  }
  std::ranges::stable_sort(changed, {}, [this](std::size_t index) { return keys_[index].leader; });
  std::vector<std::vector<std::size_t>> groups;
  for (const std::size_t index : changed) {
    if (groups.empty() || keys_[groups.back().front()].leader != keys_[index].leader) {
      groups.emplace_back();
    }
    groups.back().push_back(index);
  }
  std::ranges::stable_sort(groups, {},
                           [this](const auto& group) { return keys_[group.front()].db; });
  return groups;
}

}  // namespace aofkit
