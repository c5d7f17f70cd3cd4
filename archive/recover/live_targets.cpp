#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/recover/live_targets.h>

namespace aofkit {

void LiveTargets::add(LiveServer& server, const KeyCopy& live, std::optional<RdbItem> item) {
  targets_.push_back({{live.db, live.name, "", live.expiry}, item, server.digest_of(live)});
}

NameSet LiveTargets::names() const {
  NameSet all;
  for (const Target& target : targets_) all.insert(target.key.name);
  return all;
}

void LiveTargets::for_each_run(
    const std::function<void(std::size_t, std::span<const KeyCopy>)>& take) const {
  for (std::size_t first = 0; first < targets_.size();) {
    std::vector<KeyCopy> keys;
    ByteCount size = 0;
    for (const Target& target : std::span{targets_}.subspan(first)) {
      if (target.key.db != targets_[first].key.db || is_full_batch(keys.size(), size)) break;
      keys.push_back(target.key);
      size += target.item ? target.item->span.size() : 0;
    }
    take(first, keys);
    first += keys.size();
  }
}

void LiveTargets::require_allowed(CompareAndSet& writer) const {
  for_each_run([&writer](std::size_t /*first*/, std::span<const KeyCopy> keys) {
    writer.require_allowed(keys);
  });
}

void LiveTargets::compare_with_newest(const PointData& newest, LiveServer& server,
                                      const Progress& progress) {
  std::map<std::pair<Db, std::string_view>, Target*> by_name;
  for (Target& target : targets_) by_name[{target.key.db, target.key.name}] = &target;
  const auto note = [&](const StoredKey& key) {
    const auto found = by_name.find({key.db, key.name});
    if (found == by_name.end()) return;
    Target& target = *found->second;
    target.is_written_later = digest_of_value(key.source(), {server.now()}) != target.digest ||
                              !server.shows_expiry(target.key, key.item.expiry);
  };
  for_each_key(newest.snapshot, note, progress);
}

void LiveTargets::count_later_writes() {
  for (const Target& target : targets_) {
    if (target.is_written_later) result_.written_later.add(target.key.db, target.key.name);
  }
}

void LiveTargets::save(LiveServer& server, CompareAndSet& writer, SavedValues& saved) {
  std::vector<Target> kept;
  for_each_run([&](std::size_t first, std::span<const KeyCopy> keys) {
    server.read(keys, [&](std::size_t index, const KeyCopy& live) {
      Target target = targets_[first + index];
      target.seen = Seen::of(live);
      if (live.payload.empty()) {
        if (target.item) result_.conflicts.add(live.db, live.name, "it has just been deleted");
        return;
      }
      if (!writer.can_guard(target.seen)) {
        return result_.conflicts.add(live.db, live.name, "a stream cannot be guarded without EVAL");
      }
      if (!target.is_written_later && server.digest_of(live) != target.digest) {
        target.is_written_later = true;
        result_.written_later.add(live.db, live.name);
      }
      saved.add(live);
      kept.push_back(std::move(target));
    });
  });
  targets_ = std::move(kept);
}

void LiveTargets::replace(const Source& source, CompareAndSet& writer, SavedValues& saved,
                          KeyCount& too_late) {
  std::vector<Target> changed;
  for_each_run([&](std::size_t first, std::span<const KeyCopy> keys) {
    const Fitting form = source.fitting();
    std::vector<Replacements> groups;
    std::vector<const Target*> sent;
    for (const Target& target : std::span{targets_}.subspan(first, keys.size())) {
      const KeyCopy& key = target.key;
      auto wanted =
          target.item ? fitted({key.db, key.name, *target.item, source.items}, form, source.losses)
                      : KeyCopy{key.db, key.name};
      if (!wanted) {
        too_late.add(key.db, key.name);
        saved.drop(key.db, key.name);
        continue;
      }
      groups.emplace_back().push_back({std::move(*wanted), target.seen});
      sent.push_back(&target);
    }
    writer.write(groups, [&](std::size_t index, const WriteOutcome& outcome) {
      const Target& target = *sent[index];
      const KeyCopy& key = target.key;
      if (outcome.kind != WriteOutcome::Kind::written) saved.drop(key.db, key.name);
      switch (outcome.kind) {
        case WriteOutcome::Kind::written:
          return (target.item ? result_.replaced : result_.deleted).add(key.db, key.name);
        case WriteOutcome::Kind::changed: return changed.push_back(target);
        case WriteOutcome::Kind::too_late: return too_late.add(key.db, key.name);
        case WriteOutcome::Kind::failed:
          return result_.failed.add(key.db, key.name, outcome.complaint);
      }
    });
  });
  targets_ = std::move(changed);
}

void LiveTargets::give_up() {
  for (const Target& target : std::exchange(targets_, {})) {
    result_.conflicts.add(target.key.db, target.key.name, "it keeps changing");
  }
}

}  // namespace aofkit
