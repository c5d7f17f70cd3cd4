#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/past/databases.h>
#include <aofkit/archive/recover/lanes.h>
#include <aofkit/archive/recover/library_recovery.h>
#include <aofkit/archive/recover/live_targets.h>
#include <aofkit/archive/recover/recover_warnings.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

std::uint64_t id_of(Db db, std::string_view name) {
  return ValueDigest{}.add(db.value()).add(name).value();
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
  [[nodiscard]] Db place_of(Db db) const { return options_.into_db.value_or(db); }
  void note_database(Db db);
  void compare();
  void find_extra();
  void find_later_writes();
  [[nodiscard]] std::vector<std::string> steps_for(const KeyCount& added, const KeyCount& replaced,
                                                   const KeyCount& deleted) const;
  void add_warnings();
  void write();
  void add_missing();
  void save_targets();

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
  Libraries libraries_;
  std::optional<LibraryRecovery> functions_;
  std::set<Db> databases_;          // Of the keys that match.
  std::vector<bool> is_missing_;    // By place.
  std::vector<std::uint64_t> ids_;  // Of the keys that match, under their live names.
  KeyCount too_late_;
  RecoverResult result_;
  LiveTargets targets_{result_};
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
  if (options_.brings_functions) {
    result_.libraries = functions_.emplace(*server_, libraries_, options_.replace).count();
  }
  if (is_missing_.empty() && targets_.empty() && (!functions_ || libraries_.empty())) {
    throw Error(
        ErrorKind::refused,
        (functions_ ? "no key matches, and there is no function, in " : "no key matches in ") +
            survey.as_of,
        {.advice = "for keys that were deleted, give a time before that with --to, or "
                   "the command with --before-last"});
  }
  targets_.require_allowed(*writer_);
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
            (size > 0 && batch.keys.back().db != place_of(key.db))) {
          flush();
        }
        auto copy = fitted(key, form, losses_);
        if (!copy) return expired.add(key.db, key.name);
        copy->db = place_of(key.db);
        copy->name.insert(0, live_.prefix);
        size += copy->payload.size();
        batch.keys.push_back(std::move(*copy));
        batch.items.push_back(key.item);
        batch.places.push_back(count - 1);
      },
      [this](std::string_view code) { libraries_[library_name(code)] = code; });
  flush();
}

void Recovery::note_database(Db db) {
  if (!databases_.insert(db).second) return;
  if (const auto lack = server_->lack_of(place_of(db))) {
    throw_lacks_databases(fmt::format("the server has no database {} ({})", place_of(db), *lack),
                          count_keys(data_.snapshot, live_.keys, copy_.progress),
                          server_->is_cluster() ? ErrorKind::refused : ErrorKind::failed);
  }
  if (options_.into_db && databases_.size() == 2) {
    require_one_database(data_.snapshot, live_.keys, copy_.progress);
  }
}

void Recovery::compare() {
  KeySurvey& survey = result_.survey;
  std::set<Db> used;
  const bool is_known = try_quietly([&] {
    for (const LivePrimary& primary : server_->primaries()) {
      for (const Db db : server_->databases_of(primary)) used.insert(db);
    }
  });
  if (!is_known) connect();
  const auto is_empty = [&](Db live) { return is_known && !used.contains(live); };
  const Fitting form = fitting();
  std::optional<Db> db;
  const auto note = [&](std::size_t /*place*/, const StoredKey& key) {
    if (std::exchange(db, key.db) != key.db) note_database(key.db);
    if (options_.replace || options_.deletes_extra) {
      ids_.push_back(id_of(place_of(key.db), live_.prefix + key.name));
    }
    // A string fits every server, so for an empty database it need not even be converted.
    const bool is_settled = is_empty(place_of(key.db)) && key.item.id == 0 &&
                            key.item.redis_mark == 0 &&
                            !form.deadlines.has_run_out(key.item.expiry);
    is_missing_.push_back(is_settled);
    if (is_settled) survey.missing.add(place_of(key.db), live_.prefix + key.name);
    return !is_settled;
  };
  for_each_batch(note, survey.expired, [&](Batch& batch) {
    const auto take = [&](std::size_t index, const KeyCopy& live) {
      if (live.payload.empty()) {
        is_missing_[batch.places[index]] = true;
        return survey.missing.add(live.db, live.name);
      }
      if (server_->is_same(batch.keys[index], live, copy_.expiry == Expiry::keep)) {
        return survey.same.add(live.db, live.name);
      }
      survey.different.add(live.db, live.name);
      result_.different_keys.emplace_back(live.db, live.name);
      if (options_.replace) targets_.add(*server_, live, batch.items[index]);
    };
    if (!is_empty(batch.keys.front().db)) return server_->read(batch.keys, take);
    for (std::size_t index = 0; index < batch.keys.size(); ++index) {
      take(index, {batch.keys[index].db, batch.keys[index].name});
    }
  });
}

void Recovery::find_extra() {
  std::ranges::sort(ids_);
  KeyChoice chosen = live_.keys;
  if (options_.into_db) chosen.db = options_.into_db;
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
      if (options_.deletes_extra) targets_.add(*server_, live, std::nullopt);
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

void Recovery::find_later_writes() {
  if (!is_of_newest_ && live_.prefix.empty() && !options_.into_db && !targets_.empty()) {
    // If the end of the source is damaged, it vouches for none of them.
    failure_of([this] {
      targets_.compare_with_newest(data_at(source_, Newest{}, KeyFilter{targets_.names()}, copy_),
                                   *server_, copy_.progress);
    });
  }
  targets_.count_later_writes();
}

std::vector<std::string> Recovery::steps_for(const KeyCount& added, const KeyCount& replaced,
                                             const KeyCount& deleted) const {
  std::vector<std::string> steps;
  const auto add = [&steps](std::string_view verb, const KeyCount& keys, std::string_view noun) {
    if (keys.count == 0) return;
    steps.push_back(fmt::format("{} {}: {}", verb, counted(keys.count, noun), keys.names()));
  };
  add("put back", added, "missing key");
  if (replaced.count + deleted.count > 0 || (functions_ && functions_->replaces_any())) {
    steps.push_back(fmt::format("save the live values in {}", saved_->path()));
  }
  add("replace", replaced, "different key");
  add("delete", deleted, "extra key");
  if (functions_) std::ranges::copy(functions_->plan().steps, std::back_inserter(steps));
  return steps;
}

void Recovery::add_warnings() {
  const auto add = [this](std::vector<std::string> warnings) {
    std::ranges::move(warnings, std::back_inserter(result_.plan.warnings));
  };
  add(losses_.warnings());
  if (functions_) {
    add(functions_->plan().warnings);
  } else if (!libraries_.empty() && live_.keys.names.is_all()) {
    // Whoever asks for every key means to have all of the data back.
    std::vector<std::string> names;
    for (const auto& library : libraries_) names.push_back(config_word(library.first));
    add({fmt::format(
        "functions are not keys, and are not put back: {}; --functions brings them too",
        fmt::join(names, ", "))});
  }
  add(warnings_about(result_, options_));
}

void Recovery::write() {
  const std::uint64_t planned_later = result_.written_later.count;
  if (functions_) functions_->save(*saved_);
  save_targets();
  try {
    for (int tries = 1; !targets_.empty(); ++tries) {
      targets_.replace({items_, [this] { return fitting(); }, losses_}, *writer_, *saved_,
                       too_late_);
      if (tries == kMostWriteTries) break;
      save_targets();
    }
    targets_.give_up();
    saved_->publish();
    add_missing();
    if (functions_) {
      connect();  // It may have been idle for long.
      functions_->write(*server_, result_.conflicts, result_.failed);
      result_.libraries = functions_->count();
    }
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
  const auto count = [this](const KeyCopy& key, const WriteOutcome& outcome) {
    switch (outcome.kind) {
      case WriteOutcome::Kind::written: return result_.added.add(key.db, key.name);
      case WriteOutcome::Kind::changed:
        return result_.conflicts.add(key.db, key.name, "a client has made it");
      case WriteOutcome::Kind::too_late: return too_late_.add(key.db, key.name);
      case WriteOutcome::Kind::failed:
        return result_.failed.add(key.db, key.name, outcome.complaint);
    }
  };
  Lanes lanes{live_.into, *copy_.clock, copy_.progress, LiveServer::Use::writing};
  for_each_batch(is_missing, too_late_, [&](Batch& batch) {
    const auto keys = std::make_shared<const std::vector<KeyCopy>>(std::move(batch.keys));
    // A large value is held more than once, so no other waits beside it.
    const bool is_large = keys->back().payload.size() > 16 * kMiB;
    lanes.start([keys, &count](LiveServer& server) -> Lanes::Done {
      return [keys, &count, outcomes = add_keys(server, *keys)] {
        for (std::size_t index = 0; index < outcomes.size(); ++index) {
          count((*keys)[index], outcomes[index]);
        }
      };
    });
    if (is_large) lanes.finish();
  });
  lanes.finish();
}

/// The saved values are durable before any is replaced.
void Recovery::save_targets() {
  targets_.save(*server_, *writer_, *saved_);
  const bool is_first = !saved_->is_published();
  saved_->publish();
  if (is_first && saved_->is_published() && options_.on_saved) options_.on_saved(saved_->path());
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
