#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// Each shard's records that were in force at some sample of the range, in order.
using RecordsByShard = std::map<std::string, std::vector<ShardRecord>>;

RecordsByShard records_in(const ClusterTimes& times, TimeRange samples) {
  RecordsByShard records;
  for (auto& [name, shard] : times.state_at(samples.from).shards) {
    records[name].push_back(std::move(shard));
  }
  for (const ClusterLog* const log : times.logs()) {
    const auto& entries = log->entries();
    for (auto entry = std::ranges::upper_bound(entries, samples.from, {}, &LogEntry::sample);
         entry != entries.end() && entry->sample <= samples.to; ++entry) {
      if (const auto* const shard = std::get_if<ShardRecord>(&entry->news)) {
        records[shard->name].push_back(*shard);
      }
    }
  }
  return records;
}

/// Two aofd may have taken the same shard.
std::set<std::string> doubles_in(const TopologySample& state) {
  std::set<std::string> primaries;
  std::set<std::string> doubles;
  for (const auto& [name, shard] : state.shards) {
    if (!primaries.insert(shard.primary).second) doubles.insert(name);
  }
  return doubles;
}

/// As in the cluster itself, the highest epoch wins a slot. The nodes of one sample answer at
/// different moments, so a slot that none of them has stays with the shard that had it before.
std::vector<ShardRecord> owners_of(const TopologySample& state, const RecordsByShard& records) {
  std::vector<ShardRecord> owners;
  for (const auto& [name, shard] : state.shards) {
    if (records.contains(name)) owners.push_back(shard);
  }
  std::ranges::stable_sort(owners, std::greater{}, &ShardRecord::epoch);
  SlotSet owned;
  for (ShardRecord& owner : owners) {
    const SlotSet claimed = slot_set_of(owner.slots);
    owner.slots = ranges_of(claimed & ~owned);
    owned |= claimed;
  }
  for (ShardRecord& owner : owners) {
    if (owned.count() >= state.assigned) break;
    SlotSet orphans;
    for (const ShardRecord& earlier : records.at(owner.name)) {
      orphans |= slot_set_of(earlier.slots) & ~owned;
    }
    owner.slots = ranges_of(slot_set_of(owner.slots) | orphans);
    owned |= orphans;
  }
  if (owned.count() < state.assigned) {
    throw Error(ErrorKind::refused, fmt::format("no shard that was archived then has the slots {}",
                                                format_slots(ranges_of(~owned))));
  }
  std::erase_if(owners, [](const ShardRecord& owner) { return owner.slots.empty(); });
  std::ranges::sort(owners, {}, [](const ShardRecord& owner) { return owner.slots.front().first; });
  return owners;
}

void note_moves(const RecordsByShard& records, Settlement& settlement) {
  SlotSet claimed_before;
  for (const auto& [name, all] : records) {
    SlotSet& claims = settlement.claims[name];
    SlotSet kept = ~SlotSet{};
    for (const ShardRecord& record : all) {
      const SlotSet atomic = slot_set_of(record.importing) | slot_set_of(record.exporting);
      claims |= slot_set_of(record.slots) | slot_set_of(record.open) | atomic;
      kept &= slot_set_of(record.slots) & ~slot_set_of(record.open);
      settlement.migrating |= atomic;
      if (record.is_moving()) settlement.offsets[name] = record.offset;
      if (record.is_moving() || record.is_silent || record.slots != all.front().slots) {
        settlement.busy.insert(name);
      }
    }
    settlement.moving |= claims & (~kept | claimed_before);
    claimed_before |= claims;
  }
  settlement.moving &= ~settlement.migrating;
}

/// The slots that each shard's archive has whole at such a cut: it owned them after the cut, so it
/// had not deleted them, and all that brought them there had arrived.
std::map<std::string, SlotSet> whole_slots(const ClusterTimes& times, CutSeconds cut) {
  const RecordsByShard records =
      records_in(times, {std::min(times.received_by(cut.first) + 1s, cut.last), cut.last});
  SlotSet open;
  for (const auto& shard : records) {
    for (const ShardRecord& record : shard.second) open |= slot_set_of(record.open);
  }
  std::map<std::string, SlotSet> whole;
  for (const auto& [name, shard] : times.state_at(cut.last).shards) {
    if (shard.is_silent) continue;
    SlotSet& slots = whole[name] = slot_set_of(shard.slots) & ~open;
    for (const ShardRecord& record : records.at(name)) slots &= ~slot_set_of(record.importing);
  }
  return whole;
}

/// The next second to borrow from. Far from the cut, where a stream may have stood still for years
/// of a false clock, only the last second of each state in the logs is worth a try.
UnixTime second_before(const ClusterTimes& times, UnixTime second, CutSeconds cut) {
  constexpr std::chrono::seconds kEverySecondFor = 1min;
  if (cut.first - second < kEverySecondFor) return second - 1s;
  UnixTime last_change;
  for (const ClusterLog* const log : times.logs()) {
    const auto later = std::ranges::upper_bound(log->entries(), second, {}, &LogEntry::sample);
    if (later != log->entries().begin()) {
      last_change = std::max(last_change, std::prev(later)->sample);
    }
  }
  return std::min(last_change, second) - 1s;
}

void arrange_loans(const ClusterHistory& history, CutSeconds cut, Settlement& settlement) {
  // A slot that is handed back and forth without a pause would otherwise come from long before.
  constexpr std::chrono::seconds kOldestLoan = 10s;
  const ClusterTimes& times = *history.times;
  SlotSet lacking;
  for (const ShardRecord& owner : settlement.owners) {
    lacking |= slot_set_of(owner.slots) & settlement.migrating;
  }
  const auto borrow = [&](CutSeconds at, std::optional<UnixTime> second) {
    for (const auto& [name, whole] : whole_slots(times, at)) {
      if ((whole & lacking).none() || (second && !history.can_restore(name, *second))) continue;
      settlement.loans.push_back({name, second, whole & lacking});
      lacking &= ~whole;
    }
  };
  if (lacking.any()) borrow(cut, std::nullopt);
  const UnixTime oldest = times.received_by(cut.first) - kOldestLoan;
  for (UnixTime second = std::min(cut.first, cut.last - 1s);
       lacking.any() && second >= oldest && holds(times.sampled(), second);
       second = second_before(times, second, cut)) {
    borrow({second, second}, second);
  }
  if (lacking.any()) {
    throw Error(ErrorKind::refused,
                fmt::format("the slots {} were migrating, and no archive has them whole",
                            format_slots(ranges_of(lacking))));
  }
}

}  // namespace

Settlement settle(const ClusterHistory& history, CutSeconds cut) {
  const ClusterTimes& times = *history.times;
  Settlement settlement{
      .reach = {times.received_by(cut.first), times.arrival_of(cut.last).value_or(cut.last + 1s)}};
  const TopologySample state = times.state_at(cut.last);
  // A primary that was slow to answer has done so by the time that its stream has arrived.
  const bool has_late_answers = std::ranges::any_of(state.shards, [](const auto& shard) {
    return shard.second.is_silent && shard.second.may_hold_keys();
  });
  RecordsByShard records = records_in(
      times, {settlement.reach.from, has_late_answers ? settlement.reach.to - 1s : cut.last});
  for (const std::string& name : doubles_in(state)) records.erase(name);
  settlement.owners = owners_of(state, records);
  note_moves(records, settlement);
  arrange_loans(history, cut, settlement);
  return settlement;
}

bool can_settle(const ClusterHistory& history, UnixTime second) {
  return holds(history.window.restorable, second) && try_quietly([&] {
           settle(history, {second, second});
         });
}

Settlement settle_at_rest(const ClusterHistory& history, UnixTime sample) {
  const TopologySample state = history.times->state_at(sample);
  RecordsByShard records = records_in(*history.times, {sample, sample});
  for (const std::string& name : doubles_in(state)) records.erase(name);
  return {.owners = owners_of(state, records)};
}

}  // namespace aofkit
