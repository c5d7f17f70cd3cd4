#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/recover/recover.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// A live key that is to be replaced or deleted.
struct Target {
  KeyCopy key;                          ///< With no payload; its expiry is the live one's.
  std::optional<RdbItem> item;          ///< In the snapshot. Nothing if it is to be deleted.
  std::optional<std::uint64_t> digest;  ///< Of the live value, as the plan saw it.
  Seen seen;
  bool is_written_later = true;
};

std::uint64_t id_of(Db db, std::string_view name) {
  return ValueDigest{}.add(db.value()).add(name).value();
}

/// Hands over runs of keys that are in one database, with the index of the first.
void for_each_run(const std::vector<Target>& targets,
                  const std::function<void(std::size_t, std::span<const KeyCopy>)>& take) {
  for (std::size_t first = 0; first < targets.size();) {
    std::vector<KeyCopy> keys;
    ByteCount size = 0;
    for (const Target& target : std::span{targets}.subspan(first)) {
      if (target.key.db != targets[first].key.db || is_full_batch(keys.size(), size)) break;
      keys.push_back(target.key);
      size += target.item ? target.item->span.size() : 0;
    }
    take(first, keys);
    first += keys.size();
  }
}

class Recovery {
 public:
  Recovery(const HistoryReader& source, const RestoreTarget& target, const RecoverOptions& options)
      : source_(source),
        is_of_newest_(std::holds_alternative<Newest>(target)),
        options_(options),
        live_(options.live),
        copy_(live_.copy),
        // A replay can take long, so a wrong URL or option is found first.
        data_(data_at(source, target, live_.keys.names, copy_,
                      [this](std::optional<UnixTime> then) {
                        deadlines_for(copy_.expiry, then,
                                      LiveServer{live_.into, *copy_.clock, copy_.progress}.now());
                      })),
        snapshot_(data_.snapshot, copy_.progress) {
    connect();
  }

  RecoverResult run() &&;

 private:
  struct Batch {
    std::vector<KeyCopy> keys;
    std::vector<RdbItem> items;
    std::vector<std::size_t> places;  // Among the keys that match.
  };

  void connect() {
    server_.emplace(live_.into, *copy_.clock, copy_.progress);
    writer_.emplace(*server_);
  }
  [[nodiscard]] Fitting fitting() const {
    return server_->fitting(deadlines_for(copy_.expiry, data_.time, server_->now()));
  }
  void for_each_batch(const std::function<bool(std::size_t place, const StoredKey&)>& wants,
                      KeyCount& expired, const std::function<void(Batch&)>& take);
  void compare();
  void find_extra();
  void note_target(const KeyCopy& live, std::optional<RdbItem> item);
  void find_later_writes();
  [[nodiscard]] std::vector<std::string> steps_for(const KeyCount& added, const KeyCount& replaced,
                                                   const KeyCount& deleted) const;
  void add_warnings();
  void write();
  void add_missing();
  void save_targets();
  void replace_targets();

  const HistoryReader& source_;
  bool is_of_newest_;
  const RecoverOptions& options_;
  const LiveOptions& live_;
  const CopyOptions& copy_;
  PointData data_;
  SnapshotReader snapshot_;
  RdbItems* items_ = nullptr;
  std::optional<LiveServer> server_;
  std::optional<CompareAndSet> writer_;
  std::optional<SavedValues> saved_;
  Losses losses_;
  std::set<std::string> libraries_;
  std::vector<bool> is_missing_;    // By place.
  std::vector<std::uint64_t> ids_;  // Of the keys that match, under their live names.
  std::vector<Target> targets_;
  KeyCount too_late_;
  RecoverResult result_;
};

RecoverResult Recovery::run() && {
  KeySurvey& survey = result_.survey = {data_.description, data_.chosen};
  result_.plan.warnings = data_.warnings;
  saved_.emplace(
      source_.local_files(),
      path_to_save_to(source_.local_files(), live_.save_to, "replaced", "rdb", copy_.clock->now()),
      server_->format());
  compare();
  losses_.require_no_loss(oldest_writer_of(server_->format()));
  if (options_.replace || options_.deletes_extra) find_extra();
  if (is_missing_.empty() && targets_.empty()) {
    throw Error(ErrorKind::refused, "no key matches in " + survey.as_of,
                {.advice = "for keys that were deleted, give a time before that with --to, or "
                           "the command with --before-last"});
  }
  for_each_run(targets_, [this](std::size_t /*first*/, std::span<const KeyCopy> keys) {
    writer_->require_allowed(keys);
  });
  find_later_writes();
  if (options_.on_survey) options_.on_survey(survey);
  result_.plan.steps = steps_for(survey.missing, options_.replace ? survey.different : KeyCount{},
                                 options_.deletes_extra ? *survey.extra : KeyCount{});
  add_warnings();
  if (copy_.dry_run || result_.plan.steps.empty()) return std::move(result_);
  live_.require_consent(result_.plan);
  connect();  // A server may have hung up meanwhile.
  write();
  return std::move(result_);
}

/// Hands over the keys that match and have not expired, in the server's format.
void Recovery::for_each_batch(const std::function<bool(std::size_t, const StoredKey&)>& wants,
                              KeyCount& expired, const std::function<void(Batch&)>& take) {
  Batch batch;
  ByteCount size = 0;
  Fitting form = fitting();
  const auto flush = [&] {
    if (!batch.keys.empty()) take(batch);
    batch = {};
    size = 0;
    form = fitting();
  };
  std::size_t count = 0;
  snapshot_.for_each(
      [&](const StoredKey& key) {
        items_ = key.items;
        if (!live_.keys.matches(key.db, key.name) || !wants(count++, key)) return;
        if (is_full_batch(batch.keys.size(), size) ||
            (size > 0 && batch.keys.back().db != key.db)) {
          flush();
        }
        auto copy = fitted(key, form, losses_);
        if (!copy) return expired.add(key.db, key.name);
        copy->name.insert(0, live_.prefix);
        size += copy->payload.size();
        batch.keys.push_back(std::move(*copy));
        batch.items.push_back(key.item);
        batch.places.push_back(count - 1);
      },
      [this](std::string_view code) { libraries_.insert(config_word(library_name(code))); });
  flush();
}

void Recovery::compare() {
  KeySurvey& survey = result_.survey;
  const auto note = [this](std::size_t /*place*/, const StoredKey& key) {
    is_missing_.push_back(false);
    if (options_.replace || options_.deletes_extra) {
      ids_.push_back(id_of(key.db, live_.prefix + key.name));
    }
    return true;
  };
  for_each_batch(note, survey.expired, [&](Batch& batch) {
    server_->read(batch.keys, [&](std::size_t index, const KeyCopy& live) {
      if (live.payload.empty()) {
        is_missing_[batch.places[index]] = true;
        return survey.missing.add(live.db, live.name);
      }
      if (server_->is_same(batch.keys[index], live, copy_.expiry == Expiry::keep)) {
        return survey.same.add(live.db, live.name);
      }
      survey.different.add(live.db, live.name);
      result_.different_keys.emplace_back(live.db, live.name);
      if (options_.replace) note_target(live, batch.items[index]);
    });
  });
}

void Recovery::note_target(const KeyCopy& live, std::optional<RdbItem> item) {
  targets_.push_back({{live.db, live.name, "", live.expiry}, item, server_->digest_of(live)});
}

void Recovery::find_extra() {
  std::ranges::sort(ids_);
  KeyChoice chosen = live_.keys;
  if (!live_.prefix.empty()) {
    chosen.names = KeyFilter{[this](std::string_view name) {
      return name.starts_with(live_.prefix) &&
             live_.keys.names.matches(name.substr(live_.prefix.size()));
    }};
  }
  KeyCount extra;
  std::unordered_set<std::uint64_t> met;  // A scan may give a name twice.
  const auto take = [&](std::span<const KeyCopy> names) {
    std::vector<KeyCopy> keys;
    std::ranges::copy_if(names, std::back_inserter(keys), [&](const KeyCopy& key) {
      const std::uint64_t id = id_of(key.db, key.name);
      return !std::ranges::binary_search(ids_, id) && met.insert(id).second;
    });
    if (!options_.deletes_extra && chosen.names.names() == nullptr) {
      for (const KeyCopy& key : keys) extra.add(key.db, key.name);
      return;
    }
    server_->read(keys, [&](std::size_t /*index*/, const KeyCopy& live) {
      if (live.payload.empty()) return;
      extra.add(live.db, live.name);
      if (options_.deletes_extra) note_target(live, std::nullopt);
    });
  };
  const auto failure = failure_of([&] { server_->scan(chosen, take); });
  if (!failure) {
    result_.survey.extra = std::move(extra);
    return;
  }
  if (options_.deletes_extra) throw Error{*failure};
  result_.plan.warnings.push_back(fmt::format(
      "the keys that only the live server has could not be counted: {}", failure->what()));
  connect();
}

/// A live value that the source's newest state lacks was written after the source ends.
void Recovery::find_later_writes() {
  if (!is_of_newest_ && live_.prefix.empty() && !targets_.empty()) {
    std::map<std::pair<Db, std::string_view>, Target*> by_name;
    NameSet names;
    for (Target& target : targets_) {
      by_name[{target.key.db, target.key.name}] = &target;
      names.insert(target.key.name);
    }
    const auto note = [&](const StoredKey& key) {
      const auto found = by_name.find({key.db, key.name});
      if (found == by_name.end()) return;
      Target& target = *found->second;
      target.is_written_later = digest_of_value(key.source(), {server_->now()}) != target.digest ||
                                !server_->shows_expiry(target.key, key.item.expiry);
    };
    // If the end of the source is damaged, it vouches for none of them.
    failure_of([&] {
      const PointData newest = data_at(source_, Newest{}, KeyFilter{std::move(names)}, copy_);
      for_each_key(newest.snapshot, note, copy_.progress);
    });
  }
  for (const Target& target : targets_) {
    if (target.is_written_later) result_.written_later.add(target.key.db, target.key.name);
  }
}

std::vector<std::string> Recovery::steps_for(const KeyCount& added, const KeyCount& replaced,
                                             const KeyCount& deleted) const {
  std::vector<std::string> steps;
  const auto add = [&steps](std::string_view verb, const KeyCount& keys, std::string_view noun) {
    if (keys.count == 0) return;
    steps.push_back(fmt::format("{} {}: {}", verb, counted(keys.count, noun), keys.names()));
  };
  add("put back", added, "missing key");
  if (replaced.count + deleted.count > 0) {
    steps.push_back(fmt::format("save the live values in {}", saved_->path()));
  }
  add("replace", replaced, "different key");
  add("delete", deleted, "extra key");
  return steps;
}

void Recovery::add_warnings() {
  std::vector<std::string>& warnings = result_.plan.warnings;
  const KeySurvey& survey = result_.survey;
  for (std::string& warning : losses_.warnings()) warnings.push_back(std::move(warning));
  // Whoever asks for every key means to have all of the data back.
  if (!libraries_.empty() && live_.keys.names.is_all()) {
    warnings.push_back(
        fmt::format("functions are not keys, and are not put back: {}; if the server lacks them, "
                    "load them again, or start a server on a restore, and copy them with "
                    "FUNCTION DUMP and FUNCTION RESTORE",
                    fmt::join(libraries_, ", ")));
  }
  if (survey.different.count > 0 && !options_.replace) {
    warnings.push_back(
        fmt::format("left as they are, since the live ones are different: {}; --replace replaces "
                    "them, and --prefix puts copies beside them",
                    survey.different.names()));
  }
  if (result_.written_later.count > 0) {
    warnings.push_back(fmt::format(
        "{} written after the source ends, or by commands that it lacks, and those writes are "
        "lost: {}; {} keeps later writes",
        counted(result_.written_later.count, "key") +
            (result_.written_later.count == 1 ? " was" : " were"),
        result_.written_later.names(), Remedy{Cure::revert}));
  }
  if (survey.extra && survey.extra->count > 0 && !options_.deletes_extra) {
    warnings.push_back(
        fmt::format("only the live server has {}: {}; --delete-extra deletes such keys",
                    counted(survey.extra->count, "matching key"), survey.extra->names()));
  }
  if (survey.expired.count > 0) {
    warnings.push_back(fmt::format(
        "not put back, since they {} expired: {}{}",
        copy_.expiry == Expiry::keep ? "have" : "had already", survey.expired.names(),
        copy_.expiry == Expiry::keep ? "; --expiry resume gives them the time that they had left"
                                     : ""));
  }
}

void Recovery::write() {
  const std::uint64_t planned_later = result_.written_later.count;
  save_targets();
  try {
    for (int tries = 1; !targets_.empty(); ++tries) {
      replace_targets();
      if (tries == kMostWriteTries) break;
      save_targets();
    }
    for (const Target& target : targets_) {
      result_.conflicts.add(target.key.db, target.key.name, "it keeps changing");
    }
    saved_->publish();
    add_missing();
  } catch (const Error& error) {
    try_quietly([this] { saved_->publish(); });
    throw Error(ErrorKind::failed,
                fmt::format("{}; {} had been put back by then", error.what(),
                            counted(result_.added.count + result_.replaced.count, "key")),
                {.advice = "run the command again for the rest"});
  }
  if (saved_->is_published()) result_.saved_in = saved_->path();
  result_.plan.steps = steps_for(result_.added, result_.replaced, result_.deleted);
  std::vector<std::string>& warnings = result_.plan.warnings;
  if (too_late_.count > 0) {
    warnings.push_back(counted(too_late_.count, "key") + " expired before its turn came");
  }
  if (const std::uint64_t more = result_.written_later.count - planned_later; more > 0) {
    warnings.push_back(fmt::format(
        "clients wrote to {} after the plan was made; the saved values have those writes",
        counted(more, "more key")));
  }
}

void Recovery::add_missing() {
  if (result_.survey.missing.count == 0) return;
  const auto is_missing = [this](std::size_t place, const StoredKey& /*key*/) -> bool {
    return is_missing_[place];
  };
  for_each_batch(is_missing, too_late_, [this](Batch& batch) {
    std::vector<Replacements> groups;
    groups.reserve(batch.keys.size());
    for (KeyCopy& key : batch.keys) groups.emplace_back().push_back({std::move(key)});
    writer_->write(groups, [&](std::size_t index, const WriteOutcome& outcome) {
      const KeyCopy& key = groups[index].front().wanted;
      switch (outcome.kind) {
        case WriteOutcome::Kind::written: return result_.added.add(key.db, key.name);
        case WriteOutcome::Kind::changed:
          return result_.conflicts.add(key.db, key.name, "a client has made it");
        case WriteOutcome::Kind::too_late: return too_late_.add(key.db, key.name);
        case WriteOutcome::Kind::failed:
          return result_.failed.add(key.db, key.name, outcome.complaint);
      }
    });
  });
}

/// Reads the live keys anew, and keeps them durably.
void Recovery::save_targets() {
  std::vector<Target> kept;
  for_each_run(targets_, [&](std::size_t first, std::span<const KeyCopy> keys) {
    server_->read(keys, [&](std::size_t index, const KeyCopy& live) {
      Target target = targets_[first + index];
      target.seen = Seen::of(live);
      if (live.payload.empty()) {
        if (target.item) result_.conflicts.add(live.db, live.name, "it has just been deleted");
        return;
      }
      if (!writer_->can_guard(target.seen)) {
        return result_.conflicts.add(live.db, live.name, "a stream cannot be guarded without EVAL");
      }
      if (!target.is_written_later && server_->digest_of(live) != target.digest) {
        target.is_written_later = true;
        result_.written_later.add(live.db, live.name);
      }
      saved_->add(live);
      kept.push_back(std::move(target));
    });
  });
  targets_ = std::move(kept);
  const bool is_first = !saved_->is_published();
  saved_->publish();
  if (is_first && saved_->is_published() && options_.on_saved) options_.on_saved(saved_->path());
}

/// Leaves those that have changed since they were saved.
void Recovery::replace_targets() {
  std::vector<Target> changed;
  for_each_run(targets_, [&](std::size_t first, std::span<const KeyCopy> keys) {
    const Fitting form = fitting();
    std::vector<Replacements> groups;
    std::vector<const Target*> sent;
    for (const Target& target : std::span{targets_}.subspan(first, keys.size())) {
      const KeyCopy& key = target.key;
      auto wanted = target.item ? fitted({key.db, key.name, *target.item, items_}, form, losses_)
                                : KeyCopy{key.db, key.name};
      if (!wanted) {
        too_late_.add(key.db, key.name);
        saved_->drop(key.db, key.name);
        continue;
      }
      groups.emplace_back().push_back({std::move(*wanted), target.seen});
      sent.push_back(&target);
    }
    writer_->write(groups, [&](std::size_t index, const WriteOutcome& outcome) {
      const Target& target = *sent[index];
      const KeyCopy& key = target.key;
      if (outcome.kind != WriteOutcome::Kind::written) saved_->drop(key.db, key.name);
      switch (outcome.kind) {
        case WriteOutcome::Kind::written:
          return (target.item ? result_.replaced : result_.deleted).add(key.db, key.name);
        case WriteOutcome::Kind::changed: return changed.push_back(target);
        case WriteOutcome::Kind::too_late: return too_late_.add(key.db, key.name);
        case WriteOutcome::Kind::failed:
          return result_.failed.add(key.db, key.name, outcome.complaint);
      }
    });
  });
  targets_ = std::move(changed);
}

}  // namespace

void LiveOptions::require_consent(const Plan& plan) const {
  if (!confirm || confirm(plan)) return;
  throw Error(ErrorKind::refused, "not confirmed, so nothing was changed", {.advice = "add --yes"});
}

RecoverResult recover(const HistoryReader& source, const RestoreTarget& target,
                      const RecoverOptions& options) {
  return Recovery{source, target, options}.run();
}

}  // namespace aofkit
