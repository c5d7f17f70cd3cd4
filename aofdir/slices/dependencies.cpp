#include <algorithm>

#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/slices/dependencies.h>

namespace aofkit {
namespace {

/// Those at the end of `events` that are of one command.
std::span<KeyEvent> last_command_in(std::span<KeyEvent> events) {
  std::size_t first = events.size() - 1;
  while (first > 0 && events[first - 1].step == events.back().step) --first;
  return events.subspan(first);
}

/// It shortens the way as it goes.
std::uint64_t leader_of(KeyTable& leaders, std::uint64_t name) {
  std::uint64_t leader = name;
  while (const std::uint64_t next = leaders.get({leader, 1})) leader = next;
  while (name != leader) {
    const std::uint64_t next = leaders.get({name, 1});
    leaders.set({name, 1}, leader);
    name = next;
  }
  return leader;
}

}  // namespace

KeyHash hash_of_key(std::string_view name, Db home) {
  const std::uint64_t seed = std::uint64_t{home.value()} + 1;
  return {hash_of_name(name), XXH3_128bits_withSeed(name.data(), name.size(), seed).high64 | 1U};
}

KeyTable::Row& KeyTable::row_for(KeyHash key) const {
  const std::span<Row> rows = rows_->elements();
  for (std::uint64_t at = key.of_name ^ (key.of_place >> 1U);; ++at) {
    Row& row = rows[at & (rows.size() - 1)];
    if (row.key == key || row.key.of_place == 0) return row;
  }
}

void KeyTable::set(KeyHash key, std::uint64_t value) {
  if (value == get(key)) return;
  const std::size_t size = rows_ ? rows_->elements().size() : 0;
  if (3 * used_ >= 2 * size) {
    const auto old = std::exchange(
        rows_, std::make_unique<MappedArray<Row>>(folder_, std::max<std::size_t>(2 * size, 1024)));
    used_ = 0;
    for (const Row& row : old ? old->elements() : std::span<Row>{}) {
      if (row.value == 0) continue;
      row_for(row.key) = row;
      ++used_;
    }
  }
  Row& row = row_for(key);
  if (row.key.of_place == 0) ++used_;
  row = {key, value};
}

SliceSet slices_running(std::span<const KeyEvent> events, const KeyOwners& owners) {
  SliceSet slices = 0;
  for (const KeyEvent& event : events) {
    if (event.use != KeyUse::read) slices |= event.owner(owners);
    // One that needs to know only that the key is gone has not got it in the first place.
    if (event.use == KeyUse::written || event.use == KeyUse::replaced) slices |= event.borrowers;
  }
  return slices;
}

std::span<const KeyEvent> Dependencies::noted_at(std::uint64_t step) const {
  const std::span<KeyEvent> all = events_.elements();
  return all.empty() || all.back().step != step ? std::span<KeyEvent>{} : last_command_in(all);
}

void Dependencies::join_owners(KeyOwners& owners) const {
  const auto leaders = std::make_shared<KeyTable>(folder_);
  const KeyEvent* earlier = nullptr;
  bool has_joined = false;
  for (const KeyEvent& event : events_.elements()) {
    if (event.use != KeyUse::written) continue;
    if (earlier != nullptr && earlier->step == event.step) {
      const std::uint64_t first = leader_of(*leaders, earlier->key.of_name);
      const std::uint64_t second = leader_of(*leaders, event.key.of_name);
      if (first != second) leaders->set({std::max(first, second), 1}, std::min(first, second));
      has_joined = true;
    }
    earlier = &event;
  }
  if (!has_joined) return;
  for (const KeyEvent& event : events_.elements()) leader_of(*leaders, event.key.of_name);
  owners.leaders = leaders;
}

void Dependencies::resolve(const KeyOwners& owners) {
  borrowers_ = KeyTable{folder_};
  passed_ = 0;
  for (std::span<KeyEvent> left = events_.elements(); !left.empty();) {
    const std::span<KeyEvent> command = last_command_in(left);
    left = left.first(left.size() - command.size());
    for (KeyEvent& event : command) event.borrowers = borrowers_.get(event.key);
    const SliceSet running = slices_running(command, owners);
    // In two rounds, since a command may read the very key that it replaces.
    for (const KeyEvent& event : command) {
      if (event.use == KeyUse::replaced || event.use == KeyUse::removed) {
        borrowers_.set(event.key, 0);
      }
    }
    for (const KeyEvent& event : command) {
      if (event.use == KeyUse::replaced) continue;
      borrowers_.set(event.key, borrowers_.get(event.key) | (running & ~event.owner(owners)));
    }
  }
}

std::span<const KeyEvent> Dependencies::pass(std::uint64_t step) {
  const std::span<KeyEvent> all = events_.elements();
  const std::size_t first = passed_;
  for (; passed_ < all.size() && all[passed_].step == step; ++passed_) {
    borrowers_.set(all[passed_].key, all[passed_].borrowers);
  }
  return all.subspan(first, passed_ - first);
}

}  // namespace aofkit
