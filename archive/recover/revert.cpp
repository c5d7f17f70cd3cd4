#include <thread>

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/archive/recover/later_replay.h>
#include <aofkit/archive/recover/revert.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// What is to become of one key, as of the last reading of the live one.
struct Decision {
  enum class Step { write, none, conflict, failed };

  std::size_t key = 0;
  Step step = Step::write;
  ConflictKind conflict = ConflictKind::written_since;
  std::string detail;
  bool may_clear = false;  ///< The conflict may, once the source has caught up.
  bool is_replay = false;
  bool deletes = false;
  bool has_lapsed = false;  ///< Its old expiry, or a field's. Only then does `--expiry` count.
  std::optional<HeldValue> wanted;
  Seen seen;
  Span saved;

  Decision& in_conflict(ConflictKind kind, std::string_view about = {}) {
    step = Step::conflict;
    conflict = kind;
    detail = about;
    return *this;
  }
};

/// Keys that go back together.
struct Group {
  std::vector<Decision> keys;
  bool is_settled = false;

  [[nodiscard]] bool writes() const {
    return std::ranges::count(keys, Decision::Step::write, &Decision::step) > 0;
  }
  void set_writes(Decision::Step step, ConflictKind kind, const std::string& detail = {}) {
    for (Decision& key : keys) {
      if (key.step == Decision::Step::write) key.in_conflict(kind, detail).step = step;
    }
  }
};

bool has_lapsed(const StoredKey& key, const Deadlines& now) {
  return now.has_run_out(key.item.expiry) ||
         (key.form().can_expire_fields() &&
          digest_of_value(key.source(), now) != digest_of_value(key.source()));
}

class Reversion {
 public:
  Reversion(const HistoryReader& source, const RevertOptions& options)
      : source_(source),
        options_(options),
        live_(options.live),
        copy_(live_.copy),
        choice_{options.seconds, live_.keys, options.commands, options.splits_transactions} {
    connect();  // A replay can take long, so a wrong URL is found first.
    stretch_.emplace(source, choice_, copy_);
    connect();
  }

  RevertResult run() &&;

 private:
  using Step = Decision::Step;

  void connect() {
    server_.emplace(live_.into, *copy_.clock, copy_.progress);
    writer_.emplace(*server_);
  }
  [[nodiscard]] const StretchKey& key_of(const Decision& decision) const {
    return stretch_->keys()[decision.key];
  }
  [[nodiscard]] std::optional<KeyCopy> wanted_by(const Decision& decision);
  [[nodiscard]] Fitting fitting() const {
    return server_->fitting(
        deadlines_for(copy_.expiry, options_.seconds.from - 1s, server_->now()));
  }
  void read_source();
  void for_each_batch(const std::function<void(std::span<Group*>)>& take);
  void decide(std::span<Group*> groups, bool saves);
  Decision decide(std::size_t index, const KeyCopy& live);
  [[nodiscard]] bool is_live(const StretchKey& key, const std::optional<HeldValue>& value,
                             const KeyCopy& live) const;
  void tie(Group& group) const;
  std::optional<Replacements> replacements_of(Group& group);
  void write();
  void write_once();
  void publish();
  void put_copies();
  [[nodiscard]] RevertResult result() const;

  const HistoryReader& source_;
  const RevertOptions& options_;
  const LiveOptions& live_;
  const CopyOptions& copy_;
  StretchChoice choice_;
  std::optional<LiveServer> server_;
  std::optional<CompareAndSet> writer_;
  std::optional<Stretch> stretch_;
  std::optional<LaterReplay> replay_;
  std::optional<UndoLog> undo_;
  Fitting fitting_;
  Losses losses_;
  std::vector<Group> groups_;
  KeyCount copied_;
  KeyCount not_copied_;
  bool has_written_ = false;
};

RevertResult Reversion::run() && {
  const Instant now = copy_.clock->now();
  // A second that has ended, so that taking this back need not wait.
  undo_.emplace(source_.local_files(),
                path_to_save_to(source_.local_files(), live_.save_to, "reverted", "aof", now),
                second_of(now) - 1s);
  read_source();
  for_each_batch([this](std::span<Group*> groups) {
    decide(groups, false);
    std::map<Db, std::vector<KeyCopy>> written;
    for (const Group* const group : groups) {
      for (const Decision& decision : group->keys) {
        const StretchKey& key = key_of(decision);
        if (decision.step == Step::write || decision.may_clear) {
          written[key.db].push_back({key.db, key.name});
        }
      }
    }
    for (const auto& [db, keys] : written) writer_->require_allowed(keys);
  });
  losses_.require_no_loss(oldest_writer_of(server_->format()));
  for (Group& group : groups_) {
    // Whoever is asked gets no write that the plan lacks.
    group.is_settled = !group.writes() &&
                       (live_.confirm || std::ranges::none_of(group.keys, &Decision::may_clear));
  }
  if (!live_.prefix.empty()) put_copies();
  RevertResult plan = result();
  if (copy_.dry_run ||
      (plan.plan.steps.empty() && std::ranges::all_of(groups_, &Group::is_settled))) {
    return plan;
  }
  if (options_.on_plan) options_.on_plan(plan);
  live_.require_consent(plan.plan);
  try {
    write();
  } catch (const Error& error) {
    if (!undo_->is_published()) throw;
    try_quietly([this] { undo_->publish(); });
    throw Error(ErrorKind::failed,
                fmt::format("{}; some keys may have been taken back by then", error.what()),
                {.advice = "run the command again for the rest"});
  }
  return result();
}

void Reversion::read_source() {
  const bool is_first = groups_.empty();
  stretch_->read_later_writes(options_.replays_additions);
  for (const auto& keys : is_first ? stretch_->groups() : std::vector<std::vector<std::size_t>>{}) {
    Group& group = groups_.emplace_back();
    for (const std::size_t key : keys) group.keys.push_back({key});
  }
  if (!options_.replays_additions) return;
  std::vector<std::size_t> open;
  for (const Group& group : groups_) {
    if (group.is_settled) continue;
    for (const Decision& decision : group.keys) open.push_back(decision.key);
  }
  replay_.emplace(*stretch_, open, copy_);
}

/// Hands over the groups that are not settled. Those of a batch start in one database.
void Reversion::for_each_batch(const std::function<void(std::span<Group*>)>& take) {
  std::vector<Group*> batch;
  std::size_t keys = 0;
  ByteCount size = 0;
  const auto flush = [&] {
    fitting_ = fitting();
    if (!batch.empty()) take(batch);
    batch.clear();
    keys = size = 0;
  };
  for (Group& group : groups_) {
    if (group.is_settled) continue;
    if (!batch.empty() && (is_full_batch(keys, size) || key_of(batch.front()->keys.front()).db !=
                                                            key_of(group.keys.front()).db)) {
      flush();
    }
    batch.push_back(&group);
    keys += group.keys.size();
    for (const Decision& decision : group.keys) {
      if (const auto& old = key_of(decision).before) size += old->item.span.size();
    }
  }
  flush();
}

void Reversion::decide(std::span<Group*> groups, bool saves) {
  std::map<Db, std::pair<std::vector<KeyCopy>, std::vector<Decision*>>> by_database;
  for (Group* const group : groups) {
    for (Decision& decision : group->keys) {
      const StretchKey& key = key_of(decision);
      by_database[key.db].first.push_back({key.db, key.name});
      by_database[key.db].second.push_back(&decision);
    }
  }
  for (const auto& entry : by_database) {
    server_->read(entry.second.first, [&](std::size_t index, const KeyCopy& live) {
      Decision& decision = *entry.second.second[index];
      decision = decide(decision.key, live);
      if (saves && decision.step == Step::write) decision.saved = undo_->add_replaced(live);
    });
  }
  for (Group* const group : groups) {
    tie(*group);
    for (const Decision& decision : group->keys) {
      if (decision.step != Step::write && decision.saved.size() > 0) undo_->cancel(decision.saved);
    }
  }
}

bool Reversion::is_live(const StretchKey& key, const std::optional<HeldValue>& value,
                        const KeyCopy& live) const {
  const Deadlines now{server_->now()};
  const auto digest = value && !now.has_run_out(value->item.expiry)
                          ? digest_of_value(key.with(*value).source(), now)
                          : std::nullopt;
  if (digest != server_->digest_of(live)) return false;
  const bool has_moved = key.has_migrated || key.later.arrivals > 0;
  return !digest || server_->shows_expiry(live, value->item.expiry) ||
         (has_moved && is_same_expiry(live.expiry, value->item.expiry, kCountdownSlack));
}

/// Nothing if its value has run out.
std::optional<KeyCopy> Reversion::wanted_by(const Decision& decision) {
  const StretchKey& key = key_of(decision);
  if (!decision.wanted) return KeyCopy{key.db, key.name};
  return fitted(key.with(*decision.wanted), decision.has_lapsed ? fitting_ : server_->fitting({}),
                losses_);
}

Decision Reversion::decide(std::size_t index, const KeyCopy& live) {
  const StretchKey& key = stretch_->keys()[index];
  // The import of a slot looks like writes, so there only the value can tell.
  const bool is_untouched =
      key.has_migrated && !key.later.adds_within() && is_live(key, key.after, live);
  const bool is_added_to = key.later.additions > 0 && !is_untouched;
  const ReplayedKey* const replayed =
      is_added_to && replay_ && !key.has_migrated ? replay_->find(index) : nullptr;
  Decision decision{.key = index,
                    .is_replay = replayed != nullptr,
                    .wanted = replayed != nullptr ? replayed->wanted : key.before,
                    .seen = Seen::of(live)};
  decision.deletes = !decision.wanted;
  decision.has_lapsed = decision.wanted && has_lapsed(key.with(*decision.wanted), {server_->now()});
  const auto wanted = wanted_by(decision);
  const bool is_right =
      wanted ? server_->is_same(*wanted, live, !decision.has_lapsed || copy_.expiry == Expiry::keep)
             // It would have run out with or without the stretch.
             : key.after && live.payload.empty() && is_live(key, key.after, live);
  // The old value lacks what the stretch's other commands wrote.
  const bool is_known =
      key.later.others_within == 0 && (replayed != nullptr || !key.later.adds_within());
  if (is_right && is_known) {
    decision.step = Step::none;
    return decision;
  }
  if (const std::string_view other = stretch_->other_write_of(key);
      !other.empty() && !is_untouched) {
    return decision.in_conflict(ConflictKind::written_since, spelling_of({other}));
  }
  if (key.later.others_within > 0) {
    return decision.in_conflict(ConflictKind::written_since, "another command of the stretch");
  }
  if (is_added_to && key.has_migrated) {
    return decision.in_conflict(ConflictKind::written_since,
                                "commands that cannot be told from its slot's migration");
  }
  if (is_added_to && replayed == nullptr) {
    return decision.in_conflict(replay_ ? ConflictKind::rejected : ConflictKind::added_to);
  }
  if (!wanted) return decision.in_conflict(ConflictKind::expired);
  if (!is_live(key, replayed != nullptr ? replayed->expected : key.after, live)) {
    decision.may_clear = options_.replays_additions;
    return decision.in_conflict(ConflictKind::written_since);
  }
  return writer_->can_guard(decision.seen) ? decision
                                           : decision.in_conflict(ConflictKind::unguarded);
}

void Reversion::tie(Group& group) const {
  const auto& outside = stretch_->keys()[key_of(group.keys.front()).leader].tied_outside;
  const auto conflict = std::ranges::find(group.keys, Step::conflict, &Decision::step);
  if (!outside && conflict == group.keys.end()) return;
  const bool may_clear = !outside && std::ranges::all_of(group.keys, [](const Decision& key) {
    return key.step != Step::conflict || key.may_clear;
  });
  for (Decision& key : group.keys) key.may_clear = key.may_clear && may_clear;
  group.set_writes(Step::conflict, ConflictKind::tied, outside ? *outside : key_of(*conflict).name);
}

/// Nothing if a value has run out since it was decided on.
std::optional<Replacements> Reversion::replacements_of(Group& group) {
  Replacements all;
  for (const Decision& decision : group.keys) {
    if (decision.step != Step::write) continue;
    auto wanted = wanted_by(decision);
    if (!wanted) return std::nullopt;
    all.push_back({std::move(*wanted), decision.seen});
  }
  return all;
}

void Reversion::write() {
  has_written_ = true;
  if (live_.confirm) connect();  // A server may have hung up meanwhile.
  for (int tries = 0; tries < kMostWriteTries && !std::ranges::all_of(groups_, &Group::is_settled);
       ++tries) {
    std::this_thread::sleep_for(tries * 100ms);
    if (tries > 0 || live_.confirm) read_source();
    write_once();
  }
  if (!live_.prefix.empty()) put_copies();
  undo_->publish();
  if (copied_.count == 0 && std::ranges::none_of(groups_, &Group::writes)) undo_->remove();
}

void Reversion::publish() {
  const bool is_first = !undo_->is_published();
  undo_->publish();
  if (is_first && undo_->is_published() && options_.on_saved) {
    options_.on_saved(undo_->path(), undo_->second());
  }
}

/// Reads and saves all the live keys that are left, and only then writes any.
void Reversion::write_once() {
  const auto give_up = [this](Group& group, Step step, ConflictKind kind,
                              const std::string& detail = {}) {
    for (const Decision& decision : group.keys) {
      if (decision.step == Step::write) undo_->cancel(decision.saved);
    }
    group.set_writes(step, kind, detail);
  };
  // With --expiry resume, the deadlines that are logged must be those that are written.
  const Fitting form = fitting();
  for_each_batch([&](std::span<Group*> groups) {
    fitting_ = form;
    decide(groups, true);
    for (Group* const group : groups) {
      group->is_settled =
          !group->writes() && std::ranges::none_of(group->keys, &Decision::may_clear);
      std::vector<KeyCopy> wanted;
      for (Replacement& key : replacements_of(*group).value_or(Replacements{})) {
        wanted.push_back(std::move(key.wanted));
      }
      if (!wanted.empty()) undo_->add_written(wanted);
    }
  });
  losses_.require_no_loss(oldest_writer_of(server_->format()));
  publish();
  for_each_batch([&](std::span<Group*> groups) {
    fitting_ = form;
    std::map<Db, std::pair<std::vector<Replacements>, std::vector<Group*>>> by_database;
    for (Group* const group : groups) {
      if (!group->writes()) continue;
      Replacements keys = replacements_of(*group).value();
      auto& [all, sent] = by_database[keys.front().wanted.db];
      all.push_back(std::move(keys));
      sent.push_back(group);
    }
    for (const auto& entry : by_database) {
      writer_->write(entry.second.first, [&](std::size_t index, const WriteOutcome& outcome) {
        using enum WriteOutcome::Kind;
        Group& group = *entry.second.second[index];
        group.is_settled = outcome.kind != changed;
        if (outcome.kind == changed) give_up(group, Step::conflict, ConflictKind::keeps_changing);
        if (outcome.kind == too_late) give_up(group, Step::conflict, ConflictKind::expired);
        if (outcome.kind == failed) give_up(group, Step::failed, {}, outcome.complaint);
      });
    }
  });
}

/// Puts the old value of each conflict beside it or, for the plan, only counts them.
void Reversion::put_copies() {
  copied_ = not_copied_ = {};
  const Fitting form = fitting();
  const auto copy_of = [&](const StretchKey& key) {
    auto copy = fitted(key.with(*key.before), form, losses_);
    // One whose deadline has passed would vanish at once.
    if (!copy) {
      copy = fitted(key.with(*key.before), server_->fitting({.shift = std::nullopt}), losses_);
    }
    losses_.require_no_loss(oldest_writer_of(server_->format()));
    copy.value().name.insert(0, live_.prefix);
    return std::move(*copy);
  };
  std::vector<const StretchKey*> lacking;
  for (const Group& group : groups_) {
    for (const Decision& decision : group.keys) {
      const StretchKey& key = key_of(decision);
      if (decision.step != Step::conflict || !key.before) continue;
      const KeyCopy copy = copy_of(key);
      server_->read({&copy, 1}, [&](std::size_t /*index*/, const KeyCopy& live) {
        if (live.payload.empty()) {
          lacking.push_back(&key);
          if (!has_written_) return copied_.add(copy.db, copy.name);
          undo_->add_replaced(live);
          undo_->add_written({&copy, 1});
        } else if (!server_->is_same(copy, live, false)) {
          not_copied_.add(copy.db, copy.name, "another key has that name");
        }
      });
      if (!has_written_) writer_->require_allowed({&copy, 1});
    }
  }
  if (!has_written_) return;
  publish();
  for (const StretchKey* const key : lacking) {
    const Replacements copy{{copy_of(*key)}};
    writer_->write({&copy, 1}, [&](std::size_t /*index*/, const WriteOutcome& outcome) {
      (outcome.kind == WriteOutcome::Kind::written ? copied_ : not_copied_)
          .add(key->db, copy.front().wanted.name, outcome.complaint);
    });
  }
}

RevertResult Reversion::result() const {
  RevertResult result{.plan = {.warnings = stretch_->warnings()},
                      .seconds = stretch_->seconds(),
                      .copied = copied_,
                      .saved_second = undo_->second()};
  if (undo_->is_published()) result.saved_in = undo_->path();
  for (const Group& group : groups_) {
    for (const Decision& decision : group.keys) {
      const StretchKey& key = key_of(decision);
      KeyCount* count = decision.seen.sha1.empty() ? &result.revived : &result.restored;
      if (decision.is_replay) count = &result.replayed;
      if (decision.deletes) count = &result.deleted;
      if (decision.step == Step::none) count = &result.done;
      if (decision.step == Step::failed) count = &result.failed;
      if (decision.step == Step::conflict) {
        result.conflicts.push_back({key.db, key.name, decision.conflict, decision.detail});
      } else {
        count->add(key.db, key.name, decision.detail);
      }
    }
  }
  std::ranges::sort(result.conflicts, {},
                    [](const Conflict& conflict) { return std::tie(conflict.db, conflict.key); });
  std::vector<std::string>& steps = result.plan.steps;
  const auto add_step = [&steps](fmt::format_string<std::string> text, const KeyCount& keys) {
    if (keys.count > 0) {
      steps.push_back(fmt::format(text, counted(keys.count, "key")) + ": " + keys.names());
    }
  };
  add_step("put back the old value of {}", result.restored);
  add_step("bring back {} from nothing", result.revived);
  add_step("delete {} that the stretch made", result.deleted);
  add_step("put back {} with what was added since", result.replayed);
  add_step("put the old value beside {} in conflict", result.copied);
  std::vector<std::string>& warnings = result.plan.warnings;
  for (std::string& warning : losses_.warnings()) warnings.push_back(std::move(warning));
  if (not_copied_.count > 0) warnings.push_back("no old value was put at: " + not_copied_.names());
  if (groups_.empty()) {
    warnings.push_back("no chosen key was changed from " + format_range(result.seconds));
  }
  if (steps.empty()) return result;
  steps.insert(steps.begin(), fmt::format("save the live values in {}", undo_->path()));
  warnings.emplace_back(
      "two things cannot be seen, since no server logs them: a later DEL or SREM of what was "
      "already gone, and a client that read a bad value and wrote from it");
  return result;
}

}  // namespace

RevertResult revert(const HistoryReader& source, const RevertOptions& options) {
  return Reversion{source, options}.run();
}

std::string describe_conflict(const Conflict& conflict) {
  switch (conflict.kind) {
    case ConflictKind::written_since: break;
    case ConflictKind::added_to: return "added to since; --later replay keeps the additions";
    case ConflictKind::rejected:
      return "added to since, in a way that may not work on the old value";
    case ConflictKind::expired:
      return "the old value has expired; --expiry resume or drop brings it back";
    case ConflictKind::tied:
      return fmt::format("written together with {}, which is not taken back",
                         config_word(conflict.detail.substr(0, 200)));
    case ConflictKind::keeps_changing:
      return "it keeps changing; try again when it is written less";
    case ConflictKind::unguarded: return "a stream cannot be guarded without EVAL";
  }
  return conflict.detail.empty() ? "written since, by a command that the source does not have yet"
                                 : "written since, by " + conflict.detail;
}

}  // namespace aofkit
