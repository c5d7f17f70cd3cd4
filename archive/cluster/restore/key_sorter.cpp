#include <algorithm>

#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/cluster/restore/key_sorter.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

constexpr RdbVersion kOldestWithParts{RdbDialect::redis, 10};

}  // namespace

KeySorter::KeySorter(const HistoryReader& source, ClusterPoint& point, const CopyOptions& options,
                     KeyFilter keys)
    : source_(source),
      point_(point),
      options_(options),
      keys_(std::move(keys)),
      moves_(trace_moving_keys(source, point, options)),
      in_flight_(moves_.in_flight()) {}

bool KeySorter::is_unsettled(const std::string& shard) const {
  const Settlement& settlement = point_.settlement;
  const auto claims = settlement.claims.find(shard);
  return claims != settlement.claims.end() &&
         (claims->second & (settlement.moving | settlement.migrating)).any();
}

const KeySorter::Snapshot& KeySorter::snapshot_of_shard(const std::string& shard,
                                                        std::optional<UnixTime> second) {
  if (const auto known = snapshots_.find({shard, second}); known != snapshots_.end()) {
    return known->second;
  }
  Snapshot snapshot;
  source_.read(shard, [&](FileSystem& files, const Location& location) {
    snapshot = {};
    const View view = View::pin(files, location);
    RestorePoint point = find_restore_point(view, second ? AtTime{*second} : point_.cuts.at(shard),
                                            point_.options_for(shard, options_));
    snapshot.own_version =
        newer_of(rdb_version_of(&point.parts.front()).value_or(kOldestWithParts), kOldestWithParts);
    snapshot.ownership = point.parts.back().info->ownership;
    snapshot.ownership.mode |= 0600U;
    snapshot.part =
        snapshot_of(view, point, *snapshot.folder, options_, {Need::mended_snapshot, keys_});
    if (snapshot.part.path == point.parts.front().path) {
      snapshot.part = private_copy(snapshot.part, *snapshot.folder, options_.progress);
    }
    for (const std::string& warning : point.warnings) {
      point_.warnings.push_back(fmt::format("{}: {}", shard, warning));
    }
  });
  return snapshots_[{shard, second}] = std::move(snapshot);
}

/// Once a shard is flushed, a key that it had can come into being elsewhere only as a new one.
std::optional<bool> KeySorter::is_better(const KeyId& key, const std::string& shard,
                                         const std::string& other) const {
  const auto& flushed_at = point_.flushed_at;
  if (flushed_at.contains(shard) && flushed_at.contains(other) &&
      flushed_at.at(shard) != flushed_at.at(other)) {
    return flushed_at.at(shard) < flushed_at.at(other);
  }
  return moves_.is_newer(key, shard, other);
}

void KeySorter::choose_holders() {
  if (std::exchange(has_holders_, true)) return;
  const Settlement& settlement = point_.settlement;
  for (const auto& claims : settlement.claims) {
    const std::string& shard = claims.first;
    const SlotSet slots = claims.second & settlement.moving;
    if (slots.none() || !point_.cuts.contains(shard)) continue;
    const auto owner = std::ranges::find(settlement.owners, shard, &ShardRecord::name);
    const SlotSet owned = owner != settlement.owners.end() ? slot_set_of(owner->slots) : SlotSet{};
    for_each_key(
        snapshot_of_shard(shard).part,
        [&](const StoredKey& key) {
          const std::uint16_t slot = slot_of(key.name);
          if (!slots[slot]) return;
          const auto [holder, is_first] = holders_.emplace(KeyId{key.db, key.name}, shard);
          // Where the streams do not tell, clients were reading the owner's copy.
          if (!is_first && is_better(holder->first, shard, holder->second).value_or(owned[slot])) {
            holder->second = shard;
          }
        },
        options_.progress);
  }
}

std::vector<KeySorter::Supply> KeySorter::supplies_for(std::span<const ShardRecord> owners,
                                                       const SlotSet& slots) {
  const Settlement& settlement = point_.settlement;
  std::vector<Supply> supplies;
  const auto supply_of = [&](const std::string& shard, std::optional<UnixTime> second) -> Supply& {
    const Snapshot* const snapshot = &snapshot_of_shard(shard, second);
    const auto known = std::ranges::find(supplies, snapshot, &Supply::snapshot);
    return known != supplies.end() ? *known : supplies.emplace_back(Supply{shard, snapshot});
  };
  for (const ShardRecord& owner : owners) {
    Supply& supply = supply_of(owner.name, std::nullopt);
    supply.whole = slot_set_of(owner.slots) & ~settlement.moving & ~settlement.migrating;
    supply.is_owners = true;
  }
  for (const Settlement::Loan& loan : settlement.loans) {
    if ((loan.slots & slots).any()) supply_of(loan.shard, loan.second).whole |= loan.slots & slots;
  }
  for (const auto& [shard, claims] : settlement.claims) {
    const SlotSet moving = claims & settlement.moving & slots;
    if (moving.any() && point_.cuts.contains(shard)) supply_of(shard, std::nullopt).moving = moving;
  }
  return supplies;
}

void KeySorter::write_supply(SnapshotJoiner& out, const Supply& supply) {
  const SlotSet in_motion = point_.settlement.moving | point_.settlement.migrating;
  std::uint64_t strays = 0;
  std::string example;
  for_each_key(
      supply.snapshot->part,
      [&](const StoredKey& key) {
        if (!keys_.matches(key.name)) return;
        const std::uint16_t slot = slot_of(key.name);
        if (supply.whole[slot] ||
            (supply.moving[slot] && holders_.at({key.db, key.name}) == supply.shard)) {
          return out.add(key);
        }
        if (supply.is_owners && !in_motion[slot] && strays++ == 0) {
          example = key.name.substr(0, 200);
        }
      },
      options_.progress);
  if (strays == 0) return;
  point_.warnings.push_back(
      fmt::format("{} had {} in slots that were not its own, such as {}; no client could reach "
                  "them, and they are left out",
                  supply.shard, counted(strays, "key"), config_word(example)));
}

void KeySorter::write(SnapshotJoiner& out, const std::vector<Supply>& supplies,
                      const SlotSet& slots) {
  for (const Supply& supply : supplies) {
    if (supply.is_owners) out.add_surroundings(supply.snapshot->part, options_.progress);
  }
  for (const Supply& supply : supplies) write_supply(out, supply);
  const SlotSet moving = slots & point_.settlement.moving;
  for (const auto& [key, sent] : in_flight_) {
    if (!moving[slot_of(key.second)] || holders_.contains(key) || (!keys_.matches(key.second))) {
      continue;
    }
    const auto value = read_payload(sent.payload);
    if (!value) {
      throw Error(
          ErrorKind::damaged,
          describe_key(key.second, key.first, "on its way between shards") + " cannot be read");
    }
    out.add(key.first, key.second, *value, sent.expiry);
  }
  out.finish();
}

RdbSummary KeySorter::publish(FileSystem& files, const Path& destination,
                              std::span<const ShardRecord> owners) {
  SlotSet slots;
  for (const ShardRecord& owner : owners) slots |= slot_set_of(owner.slots);
  if ((slots & point_.settlement.moving).any()) choose_holders();
  const std::vector<Supply> supplies = supplies_for(owners, slots);
  RdbVersion own = kOldestWithParts;
  RdbVersion newest = own;
  for (const Supply& supply : supplies) {
    own = newer_of(own, supply.snapshot->own_version);
    newest = newer_of(newer_of(newest, own), rdb_version_of(&supply.snapshot->part).value());
  }
  const Deadlines deadlines =
      options_.expiry == Expiry::keep
          ? Deadlines{}
          : deadlines_for(options_.expiry, point_.seconds.last, options_.clock->now());
  RdbSummary rdb;
  write_for_own_server(own, newest, point_.warnings, [&](RdbVersion version, Losses& losses) {
    rdb = publish_snapshot(
        files, destination,
        {location_in(destination), Layout::multi_part, supplies.front().snapshot->ownership},
        [&](const Sink& sink) {
          SnapshotJoiner out{version, deadlines, sink, losses};
          write(out, supplies, slots);
          losses.require_no_loss(oldest_writer_of(version));
        },
        options_.progress);
  });
  return rdb;
}

}  // namespace aofkit
