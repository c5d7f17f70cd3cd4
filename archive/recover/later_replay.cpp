#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/archive/recover/later_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// A server does not say whose command it has rejected, so the keys are halved until that shows.
constexpr int kMostReplays = 48;

/// Rules out most of what a server would reject.
bool can_be_added_to(const StretchKey& key) {
  if (key.later.kind == ValueKind::other) return false;
  if (!key.before) return true;
  const StoredKey old = key.with(*key.before);
  if (old.form().facts().kind != key.later.kind) return false;
  return key.later.kind != ValueKind::string ||
         (old.item.span.size() < old.name.size() + kKiB &&
          parse_number<std::int64_t>(RdbBytes{old.value().bytes}.string()));
}

std::string name_in_scratch(std::size_t key, bool is_expected) {
  return std::to_string(2 * key + (is_expected ? 1 : 0));
}

}  // namespace

LaterReplay::LaterReplay(Stretch& stretch, const std::vector<std::size_t>& keys,
                         const CopyOptions& options)
    : stretch_(stretch), options_(options) {
  std::vector<std::size_t> hopeful;
  std::ranges::copy_if(keys, std::back_inserter(hopeful), [&stretch](std::size_t index) {
    const StretchKey& key = stretch.keys()[index];
    return key.later.additions > 0 && can_be_added_to(key);
  });
  std::ranges::sort(hopeful);
  std::deque<std::span<const std::size_t>> waiting;
  if (!hopeful.empty()) waiting.emplace_back(hopeful);
  for (int replays = 0; !waiting.empty() && replays < kMostReplays;
       ++replays, waiting.pop_front()) {
    const std::span<const std::size_t> some = waiting.front();
    if (replay(some) || some.size() == 1) continue;
    waiting.push_back(some.first(some.size() / 2));
    waiting.push_back(some.subspan(some.size() / 2));
  }
}

const ReplayedKey* LaterReplay::find(std::size_t key) const {
  const auto found = replayed_.find(key);
  return found == replayed_.end() ? nullptr : &found->second;
}

/// Returns whether the server took all the commands.
bool LaterReplay::replay(std::span<const std::size_t> keys) {
  const PrivateFolder folder;
  CommandFile commands{folder.path() / "later.aof"};
  // After any other write, the live value cannot be foretold.
  const auto is_foretold = [this](std::size_t index) {
    return stretch_.other_write_of(stretch_.keys()[index]).empty();
  };
  const auto start_from = [&](std::size_t index, bool is_expected) {
    const StretchKey& key = stretch_.keys()[index];
    const std::optional<HeldValue>& held = is_expected ? key.after : key.before;
    if (!held) return;
    const StoredValue value = key.with(*held).value();
    std::string payload;
    Losses none;
    decoding(key.db, key.name,
             [&] { make_payload(value, {.version = value.version}, payload, none); });
    commands.add(Db{0}, {"RESTORE", name_in_scratch(index, is_expected), "0", payload});
  };
  for (const std::size_t index : keys) {
    start_from(index, false);
    if (is_foretold(index)) start_from(index, true);
  }
  stretch_.for_each_addition(
      [&](std::size_t index, bool is_past_end, std::vector<std::string_view>& words) {
        if (!std::ranges::binary_search(keys, index)) return;
        for (const bool is_expected : {false, true}) {
          if (is_expected && !(is_past_end && is_foretold(index))) continue;
          const std::string name = name_in_scratch(index, is_expected);
          words[1] = name;
          commands.add(Db{0}, words);
        }
      });
  Run& run = runs_.emplace_back();
  const Materialized data = materialize(
      {commands.finish()}, run.folder,
      {.scratch = options_.scratch, .allow_rejected = true, .progress = options_.progress});
  if (data.rejections) {
    runs_.pop_back();
    return false;
  }
  for (const std::size_t index : keys) replayed_[index];
  run.reader.emplace(*data.snapshot, options_.progress).for_each([this](const StoredKey& stored) {
    const std::size_t number = parse_number<std::size_t>(stored.name).value();
    const StretchKey& key = stretch_.keys()[number / 2];
    const bool is_expected = number % 2 == 1;
    // No addition changes a key's expiry.
    const std::optional<HeldValue>& start = is_expected ? key.after : key.before;
    HeldValue value{stored.item, stored.items};
    value.item.expiry = start ? start->item.expiry : std::nullopt;
    ReplayedKey& replayed = replayed_.at(number / 2);
    (is_expected ? replayed.expected : replayed.wanted) = value;
  });
  return true;
}

}  // namespace aofkit
