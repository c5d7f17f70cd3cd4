#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/shipping_loop.h>
#include <aofkit/core/format.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr ByteCount kBytesWorthARound = 16 * kMiB;

constexpr Duration kRivalRemembered = 3min;
constexpr int kIntervalsBetweenLooks = 6;

std::string with_next_step(const Error& error) {
  const std::string& advice = error.context().advice;
  return error.what() + (advice.empty() ? "" : "; next: " + advice);
}

}  // namespace

ShippingLoop::ShippingLoop(FileSystem& files, Location archive, ShippingOptions options)
    : files_(files),
      archive_(std::move(archive)),
      options_(std::move(options)),
      views_(files, *options_.clock),
      restarts_(*options_.clock,
                {1, options_.interval,
                 std::max<Duration>(options_.interval,
                                    std::min<Duration>(60 * options_.interval, 10min))}) {
  options_.access.keep_going = [this] {
    if (uptime() > give_up_at_.load()) {
      throw Error(ErrorKind::failed,
                  "aofd is stopping, and the rest is shipped when it starts again");
    }
  };
  store_ = open_store(files, options_.url, options_.access);
  if (!options_.witness.empty()) store_->expect_folder(options_.witness);
  status_.update([this](ShippingStatus& status) {
    status = {store_->url(), !options_.recipients.empty()};
  });
}

bool ShippingLoop::is_done_with(const PartList& generation) const {
  const auto folder = folder_for(generation, options_.recipients);
  bool is_done = !folder;
  finished_.update([&](const std::set<std::string>& finished) {
    is_done = is_done || finished.contains(*folder);
  });
  return is_done;
}

void ShippingLoop::run(const std::stop_token& stop) {
  const std::stop_callback hurry{
      stop, [this] { give_up_at_ = uptime() + (status().problem.empty() ? 10s : 2s); }};
  for (bool is_last = false; !is_last; sleep_unless_stopped(
           stop, std::clamp<Duration>(next_round_ - uptime(), 1ms, options_.look_interval))) {
    is_last = stop.stop_requested();
    guarded_step(is_last);
  }
}

bool ShippingLoop::ship_once() {
  guarded_step(true);
  if (!store_writer_ || !status().problem.empty() || status().lag_bytes != ByteCount{0}) {
    return false;
  }
  return !store_writer_->end() || !read_store_back(*store_, store_writer_->end()).fault;
}

void ShippingLoop::guarded_step(bool is_last) {
  try {
    step(is_last);
  } catch (const Error& error) {
    note_outcome(error);
  } catch (const std::exception& error) {
    store_writer_.reset();
    note_outcome(Error{ErrorKind::failed, printable(error.what())});
  }
}

std::shared_ptr<const std::vector<LocalGeneration>> ShippingLoop::look_at_archive() {
  const View& view =
      with_origin(Origin::archive, [this]() -> const View& { return views_.refresh(archive_); });
  if (views_.has_news() || !local_generations_) {
    local_generations_.reset();
    local_generations_ = std::make_shared<std::vector<LocalGeneration>>(
        is_archive(view.manifest) ? local_generations_of(view, options_.recipients, options_.tiers)
                                  : std::vector<LocalGeneration>{});
  } else if (!local_generations_->empty() && local_generations_->back().is_current()) {
    // A long upload is still going through it.
    if (local_generations_.use_count() > 1) {
      local_generations_ = std::make_shared<std::vector<LocalGeneration>>(*local_generations_);
    }
    local_generations_->back().parts.back().part.info = view.parts.back().info;
  }
  return local_generations_;
}

/// Its own, or else that of a store which the archive no longer has.
void ShippingLoop::read_record() {
  record_.reset();
  for (const StoreRecord& record : read_store_records(files_, archive_.dir)) {
    const bool is_of_other = !options_.other_url.empty() && record.is_of(options_.other_url);
    if (record.is_of(store_->url()) || (!record_ && !is_of_other)) record_ = record;
  }
}

void ShippingLoop::connect() {
  if (store_writer_) return;
  const auto failure = failure_of([this] {
    if (options_.witness.empty()) read_record();
    if (record_ && record_->is_of(store_->url())) {
      store_->expect_folder(std::string{kStoreRoot});
    }
    store_writer_.emplace(
        *store_, StoreWriterOptions{
                     options_.recipients, options_.rules_of_cluster ? std::nullopt : options_.keep,
                     false, options_.clock, [this](const Catalog& catalog) {
                       read_back_.emplace(*store_, *options_.clock, options_.interval, catalog);
                     }});
  });
  if (failure) {
    note_misread(failure, {});
    throw Error{*failure};
  }
  counted_ = {};
  generations_dropped_ = 0;
  next_idle_round_ = next_reading_ = {};
  complete_at_.reset();
}

void ShippingLoop::take_turn() {
  if (!beacon_) {
    if (record_ && !record_->is_of(store_->url())) {
      warn("moved",
           fmt::format(
               "this archive was last shipped to {}; history that it no longer has is only there",
               Path{record_->url}));
    } else if (record_ && store_->get(turn_name(record_->turn), kLargestTurn) != record_->name) {
      warn("replaced",
           fmt::format("{} has lost what was shipped to it: it was emptied, or is another store; "
                       "history that the archive no longer has is not there",
                       Path{store_->url()}));
    }
    beacon_.emplace(*store_, store_writer_->last_turn());
    next_look_for_rival_ = uptime() + std::min<Duration>(options_.interval, 1min);
    record_.reset();
  }
  store_writer_->note_turn(beacon_->number());
  if (record_ || !options_.witness.empty() || !files_.info(archive_.manifest)) return;
  const StoreRecord record{store_->url(), beacon_->number(), beacon_->name()};
  const auto failure =
      failure_of([&] { write_store_record(files_, archive_.dir, record, options_.other_url); });
  if (!failure) record_ = record;
  warn("record",
       failure ? "the archive cannot note which store is its own: " + failure->cause() : "");
}

void ShippingLoop::step(bool is_last) {
  // A round from before the archive had caught up does not show that the store has.
  const bool was_early = complete_at_ && !complete_at_->archived_until && store_writer_ &&
                         options_.archived_until() && status().problem.empty();
  const bool is_due = is_last || was_early || uptime() >= next_round_;
  if (is_due) next_round_ = uptime() + options_.interval;
  if (is_due) connect();
  if (!store_writer_) return;

  const Moment looked_at = now();
  const auto all = look_at_archive();
  note_progress(*all);
  if (!is_due && (!status().problem.empty() || status().lag_bytes < kBytesWorthARound)) return;
  next_round_ = looked_at.uptime + options_.interval;

  // A store that takes nothing more may still be read, and its retention is what makes room.
  bool has_source_changed = false;
  try {
    take_turn();
    // The first base is shipped as soon as it is there.
    if (all->empty() && !store_writer_->end()) {
      next_round_ = std::min<Duration>(next_round_, uptime() + 100ms);
    }
    if (!all->empty()) ship(*all, looked_at, is_last);
  } catch (const Error& error) {
    has_source_changed = dynamic_cast<const SourceChanged*>(&error) != nullptr;
    views_.forget();
    note_outcome(error);
  }
  if (!is_last) {
    if (options_.keep && uptime() >= next_expiry_ &&
        store_writer_->generations_known() > generations_dropped_ + 1) {
      expire();
    }
    look_at_own_work();
  }
  // After a failure of its disk, the archive copies its last commands again.
  if (has_source_changed || !read_back_) store_writer_.reset();
  if (!is_last && beacon_ && uptime() >= next_look_for_rival_) look_for_rival();
}

void ShippingLoop::ship(const std::vector<LocalGeneration>& all, Moment looked_at, bool is_last) {
  const bool includes_idle_notes = is_last || uptime() >= next_idle_round_;
  const std::uint64_t objects_before = store_writer_->shipped().objects;
  std::vector<LocalGeneration> at_rest;
  if (is_last) {
    at_rest = all;
    at_rest.back().is_at_rest = true;
  }
  const auto keep_up = [this] {
    const Moment began = now();
    next_round_ = began.uptime + options_.interval;
    const auto newer = look_at_archive();
    if (store_writer_->keep_up(*newer)) complete_at_ = began;
    note_progress(*newer);
    look_at_own_work();
  };
  const std::vector<Error> damage = store_writer_->ship(
      is_last ? at_rest : all, {.skips_idle_notes = !includes_idle_notes,
                                .is_last = is_last,
                                .is_overdue = [this] { return uptime() >= next_round_; },
                                .keep_up = keep_up});
  if (store_writer_->shipped().objects > objects_before) {
    next_idle_round_ = looked_at.uptime + options_.idle_interval - options_.interval / 2;
  }

  const auto of_newest = std::ranges::find_if(damage, [&all](const Error& error) {
    return error.context().file == all.back().parts.front().part.path;
  });
  for (auto error = damage.begin(); error != damage.end(); ++error) {
    if (error != of_newest) options_.log(LogLevel::error, error->what());
  }
  if (of_newest == damage.end() && all.back().is_current() &&
      (!complete_at_ || looked_at.uptime > complete_at_->uptime)) {
    complete_at_ = looked_at;
  }
  note_progress(all);
  note_outcome(of_newest == damage.end() ? std::nullopt : std::optional{*of_newest});
}

void ShippingLoop::look_at_own_work() {
  if (!read_back_) return;
  read_back_->note_put(store_writer_->take_unconfirmed());
  if (read_back_->has_news() || uptime() >= next_reading_) {
    next_reading_ = {};
    std::optional<StoreReading> reading;
    if (const auto failure =
            failure_of([&] { reading = read_back_->read(store_writer_->end()); })) {
      return note_misread(failure, {});
    }
    if (reading) judge(std::move(*reading));
  }
  if (next_reading_ == Duration{} || !complete_at_) return;

  if (!status().last_success) {
    options_.log(LogLevel::info, fmt::format("the store {} has caught up", Path{store_->url()}));
  }
  status_.update([this](ShippingStatus& status) {
    status.last_success = complete_at_;
    status.holds_until = complete_at_->archived_until;
  });
}

/// Plans the next reading only if this one has arrived at what was shipped.
void ShippingLoop::judge(StoreReading reading) {
  // The oldest may have gone by `aofctl gc`, unless retention is this writer's own.
  add_lost_generations(reading, *store_, store_writer_->stored(), !options_.keep);
  // Two aofd may share a cluster's shard, and take its bases from different nodes.
  const bool is_contested =
      status().has_rival && options_.witness.empty() && !reading.other_source.empty();
  if (is_contested) {
    reading.fault = Error{
        ErrorKind::refused,
        fmt::format("another aofd ships the data of {} here, so a restore may give either server's",
                    printable(reading.other_source)),
        {.file = store_->url(), .advice = "give each server a store of its own"}};
  }
  const bool has_verdict = reading.fault || store_writer_->end();
  if (has_verdict) note_misread(reading.fault, reading.times);
  bool has_new_loss = false;
  for (const auto& damage : reading.damaged_history) {
    has_new_loss |= shipped_again_.insert(damage.first).second;
  }
  std::erase_if(shipped_again_, [&reading](const std::string& folder) {
    return !reading.damaged_history.contains(folder);
  });
  warn("history", reading.damaged_history.empty()
                      ? ""
                      : fmt::format("older history is damaged: {}",
                                    reading.damaged_history.begin()->second.what()));

  const bool may_mend = reading.fault && !reading.is_altered && !is_contested;
  if (has_new_loss || (may_mend && restarts_.allows_try())) {
    restarts_.record_failure();
    return start_over();
  }
  if (reading.fault) return;
  restarts_.record_success();
  finished_.update(
      [this](std::set<std::string>& finished) { finished = store_writer_->finished(); });
  next_reading_ =
      uptime() +
      std::min<Duration>({kIntervalsBetweenLooks * options_.interval, 1min, options_.max_lag / 2}) -
      options_.interval / 2;
}

/// A new writer lists the store, and ships whatever it lacks. It takes over once this round ends.
void ShippingLoop::start_over() {
  finished_.update([](std::set<std::string>& finished) { finished.clear(); });
  read_back_.reset();
  beacon_.reset();
}

void ShippingLoop::look_for_rival() {
  next_look_for_rival_ =
      uptime() + std::min<Duration>(kIntervalsBetweenLooks * options_.interval, 1min);
  const WriterBeacon::News news = beacon_->poll();
  if (news == WriterBeacon::News::store_emptied) {
    start_over();
    store_writer_.reset();
  }
  if (news == WriterBeacon::News::rival && read_back_ && options_.witness.empty()) {
    read_back_->suspect_all();
  }
  if (news == WriterBeacon::News::rival &&
      uptime() >= std::exchange(rival_until_, uptime() + kRivalRemembered)) {
    options_.log(LogLevel::warning,
                 fmt::format("another aofd is also shipping to {}; two writers harm nothing, but "
                             "each server should have a store of its own",
                             Path{store_->url()}));
  }
  status_.update([this](ShippingStatus& status) { status.has_rival = uptime() < rival_until_; });
}

void ShippingLoop::expire() {
  const bool has_only_tiers = options_.tiers.is_set() && *options_.keep == Duration{};
  next_expiry_ =
      uptime() + std::clamp<Duration>(has_only_tiers ? 30 * options_.interval : *options_.keep / 10,
                                      options_.interval, std::max<Duration>(options_.interval, 1h));
  if (options_.keeps_history()) return warn("retention", "its retention waits for a drill to pass");
  std::optional<Expired> expired;
  if (const auto failure = failure_of([&] {
        const auto rules = options_.rules_of_cluster ? options_.rules_of_cluster(options_.access)
                                                     : TierRules{options_.tiers};
        if (rules) expired = drop_expired(*store_, {options_.keep, false, options_.clock, *rules});
      })) {
    // It may have dropped some.
    if (read_back_) read_back_->suspect_all();
    return warn("retention", "its retention has failed: " + failure->cause());
  }
  if (!expired) {
    next_expiry_ = {};  // The cluster's rules are not known yet.
    return;
  }
  generations_dropped_ = store_writer_->generations_known() -
                         std::min(store_writer_->generations_known(), expired->generations_left);
  for (const std::string& step : expired->plan.steps) {
    options_.log(LogLevel::info, "retention: " + step);
  }
  warn("retention", expired->plan.warnings.empty() ? "" : expired->plan.warnings.front());
  store_writer_->note_dropped(expired->folders);
  if (read_back_) {
    read_back_->note_dropped(expired->folders);
    read_back_->note_thinned(expired->thinned);
  }
  if (!expired->folders.empty()) next_reading_ = {};
}

void ShippingLoop::warn(std::string_view topic, const std::string& text) {
  status_.update([&](ShippingStatus& status) { status.warnings.set(topic, text, options_.log); });
}

void ShippingLoop::note_progress(const std::vector<LocalGeneration>& all) {
  const Shipped before = std::exchange(counted_, store_writer_->shipped());
  const ByteCount lag = store_writer_->unshipped_bytes(all);
  status_.update([&](ShippingStatus& status) {
    status.objects += counted_.objects - before.objects;
    status.stored_bytes += counted_.stored - before.stored;
    status.lag_bytes = lag;
    status.is_crowded = !options_.keep && store_writer_->objects_in_store() > kMostObjects / 2;
  });
}

void ShippingLoop::note_misread(const std::optional<Error>& fault, ShardTimes times) {
  // A reading that aofd's own end cut short says nothing about the store.
  if (uptime() > give_up_at_.load()) return;
  const std::string misread = fault ? with_next_step(*fault) : "";
  if (fault && status().misread.empty()) {
    options_.log(LogLevel::error, "the store does not give back what was shipped: " + misread);
  }
  status_.update([&](ShippingStatus& status) {
    status.misread = misread;
    status.times = std::move(times);
    status.looked_at = uptime();
  });
}

void ShippingLoop::note_outcome(const std::optional<Error>& failure) {
  const std::string problem = failure ? with_next_step(*failure) : "";
  const ShippingStatus before = status();
  // Each try names another object.
  if (failure && failure->cause() != std::exchange(last_cause_, failure->cause())) {
    options_.log(LogLevel::error, "cannot ship: " + problem);
  }
  if (!failure && !before.problem.empty()) options_.log(LogLevel::info, "shipping works again");
  if (!failure) last_cause_.clear();
  status_.update([&](ShippingStatus& status) {
    status.problem = problem;
    status.is_refused =
        failure && (failure->kind() == ErrorKind::refused || failure->kind() == ErrorKind::usage);
  });
}

}  // namespace aofkit
