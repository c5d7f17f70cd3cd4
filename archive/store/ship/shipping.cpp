#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/shipping.h>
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

Shipping::Shipping(FileSystem& files, Location archive, ShippingOptions options)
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

bool Shipping::is_done_with(const PartList& generation) const {
  const auto folder = folder_for(generation, options_.recipients);
  bool is_done = !folder;
  finished_.update([&](const std::set<std::string>& finished) {
    is_done = is_done || finished.contains(*folder);
  });
  return is_done;
}

void Shipping::run(const std::stop_token& stop) {
  const std::stop_callback hurry{
      stop, [this] { give_up_at_ = uptime() + (status().problem.empty() ? 10s : 2s); }};
  for (bool is_last = false; !is_last; sleep_unless_stopped(
           stop, std::clamp<Duration>(next_round_ - uptime(), 1ms, options_.look_interval))) {
    is_last = stop.stop_requested();
    guarded_step(is_last);
  }
}

bool Shipping::ship_once() {
  guarded_step(true);
  if (!shipper_ || !status().problem.empty() || status().lag_bytes != ByteCount{0}) return false;
  return !shipper_->end() || !look_at_store(files_, *store_, shipper_->end()).fault;
}

void Shipping::guarded_step(bool is_last) {
  try {
    step(is_last);
  } catch (const Error& error) {
    note_outcome(error);
  } catch (const std::exception& error) {
    shipper_.reset();
    note_outcome(Error{ErrorKind::failed, printable(error.what())});
  }
}

std::shared_ptr<const std::vector<Cargo>> Shipping::look_at_archive() {
  const View& view =
      with_origin(Origin::archive, [this]() -> const View& { return views_.look(archive_); });
  if (views_.has_news() || !cargo_) {
    cargo_.reset();
    cargo_ = std::make_shared<std::vector<Cargo>>(is_archive(view.manifest)
                                                      ? cargo_of_archive(view, options_.recipients)
                                                      : std::vector<Cargo>{});
  } else if (!cargo_->empty() && cargo_->back().is_current()) {
    // A long upload is still going through it.
    if (cargo_.use_count() > 1) cargo_ = std::make_shared<std::vector<Cargo>>(*cargo_);
    cargo_->back().parts.back().part.info = view.parts.back().info;
  }
  return cargo_;
}

void Shipping::connect() {
  if (shipper_) return;
  const auto failure = failure_of([this] {
    if (options_.witness.empty()) record_ = read_store_record(files_, archive_.dir);
    if (record_ && record_->is_of(store_->url())) {
      store_->expect_folder(std::string{kStoreRoot});
    }
    shipper_.emplace(*store_, ShipperOptions{options_.recipients, options_.keep, false,
                                             options_.clock, [this](const Catalog& catalog) {
                                               read_back_.emplace(files_, *store_, *options_.clock,
                                                                  options_.interval, catalog);
                                             }});
  });
  if (failure) {
    note_misread(failure, {});
    throw Error{*failure};
  }
  counted_ = {};
  generations_dropped_ = 0;
  next_idle_round_ = next_look_ = {};
  complete_at_.reset();
}

void Shipping::take_turn() {
  if (!turns_) {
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
    turns_.emplace(*store_, shipper_->last_turn());
    next_look_for_rival_ = uptime() + std::min<Duration>(options_.interval, 1min);
    record_.reset();
  }
  if (record_ || !options_.witness.empty() || !files_.info(archive_.manifest)) return;
  const StoreRecord record{store_->url(), turns_->number(), turns_->name()};
  const auto failure = failure_of([&] { write_store_record(files_, archive_.dir, record); });
  if (!failure) record_ = record;
  warn("record",
       failure ? "the archive cannot note which store is its own: " + failure->cause() : "");
}

void Shipping::step(bool is_last) {
  const bool is_due = is_last || uptime() >= next_round_;
  if (is_due) next_round_ = uptime() + options_.interval;
  if (is_due) connect();
  if (!shipper_) return;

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
    if (all->empty() && !shipper_->end()) {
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
        shipper_->generations_known() > generations_dropped_ + 1) {
      expire();
    }
    look_at_own_work();
  }
  // After a failure of its disk, the archive copies its last commands again.
  if (has_source_changed || !read_back_) shipper_.reset();
  if (!is_last && turns_ && uptime() >= next_look_for_rival_) look_for_rival();
}

void Shipping::ship(const std::vector<Cargo>& all, Moment looked_at, bool is_last) {
  const bool includes_idle_notes = is_last || uptime() >= next_idle_round_;
  const std::uint64_t objects_before = shipper_->shipped().objects;
  std::vector<Cargo> at_rest;
  if (is_last) {
    at_rest = all;
    at_rest.back().is_at_rest = true;
  }
  const auto keep_up = [this] {
    const Moment began = now();
    next_round_ = began.uptime + options_.interval;
    const auto newer = look_at_archive();
    if (shipper_->keep_up(*newer)) complete_at_ = began;
    note_progress(*newer);
    look_at_own_work();
  };
  const std::vector<Error> damage = shipper_->ship(
      is_last ? at_rest : all, {.skips_idle_notes = !includes_idle_notes,
                                .is_last = is_last,
                                .is_overdue = [this] { return uptime() >= next_round_; },
                                .keep_up = keep_up});
  if (shipper_->shipped().objects > objects_before) {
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

void Shipping::look_at_own_work() {
  if (!read_back_) return;
  read_back_->note_put(shipper_->take_unconfirmed());
  if (read_back_->has_news() || uptime() >= next_look_) {
    next_look_ = {};
    std::optional<StoreLook> look;
    if (const auto failure = failure_of([&] { look = read_back_->look(shipper_->end()); })) {
      return note_misread(failure, {});
    }
    if (look) judge(std::move(*look));
  }
  if (next_look_ == Duration{} || !complete_at_) return;

  if (!status().last_success) {
    options_.log(LogLevel::info, fmt::format("the store {} has caught up", Path{store_->url()}));
  }
  status_.update([this](ShippingStatus& status) {
    status.last_success = complete_at_;
    status.holds_until = complete_at_->archived_until;
  });
}

/// Plans the next look only if this one has arrived at what was shipped.
void Shipping::judge(StoreLook look) {
  // The oldest may have gone by `aofctl gc`, unless retention is this writer's own.
  add_lost_generations(look, *store_, shipper_->stored(), !options_.keep);
  // Two aofd may share a cluster's shard, and take its bases from different nodes.
  const bool is_contested =
      status().has_rival && options_.witness.empty() && !look.other_source.empty();
  if (is_contested) {
    look.fault = Error{
        ErrorKind::refused,
        fmt::format("another aofd ships the data of {} here, so a restore may give either server's",
                    printable(look.other_source)),
        {.file = store_->url(), .advice = "give each server a store of its own"}};
  }
  const bool has_verdict = look.fault || shipper_->end();
  if (has_verdict) note_misread(look.fault, look.times);
  bool has_new_loss = false;
  for (const auto& damage : look.damaged_history) {
    has_new_loss |= shipped_again_.insert(damage.first).second;
  }
  std::erase_if(shipped_again_, [&look](const std::string& folder) {
    return !look.damaged_history.contains(folder);
  });
  warn("history", look.damaged_history.empty()
                      ? ""
                      : fmt::format("older history is damaged: {}",
                                    look.damaged_history.begin()->second.what()));

  const bool may_mend = look.fault && !look.is_altered && !is_contested;
  if (has_new_loss || (may_mend && restarts_.allows_try())) {
    restarts_.record_failure();
    return start_over();
  }
  if (look.fault) return;
  restarts_.record_success();
  finished_.update([this](std::set<std::string>& finished) { finished = shipper_->finished(); });
  next_look_ =
      uptime() +
      std::min<Duration>({kIntervalsBetweenLooks * options_.interval, 1min, options_.max_lag / 2}) -
      options_.interval / 2;
}

/// A new writer lists the store, and ships whatever it lacks. It takes over once this round ends.
void Shipping::start_over() {
  finished_.update([](std::set<std::string>& finished) { finished.clear(); });
  read_back_.reset();
  turns_.reset();
}

void Shipping::look_for_rival() {
  next_look_for_rival_ =
      uptime() + std::min<Duration>(kIntervalsBetweenLooks * options_.interval, 1min);
  const Turns::News news = turns_->look();
  if (news == Turns::News::store_emptied) {
    start_over();
    shipper_.reset();
  }
  if (news == Turns::News::rival && read_back_ && options_.witness.empty()) {
    read_back_->suspect_all();
  }
  if (news == Turns::News::rival &&
      uptime() >= std::exchange(rival_until_, uptime() + kRivalRemembered)) {
    options_.log(LogLevel::warning,
                 fmt::format("another aofd is also shipping to {}; two writers harm nothing, but "
                             "each server should have a store of its own",
                             Path{store_->url()}));
  }
  status_.update([this](ShippingStatus& status) { status.has_rival = uptime() < rival_until_; });
}

void Shipping::expire() {
  next_expiry_ = uptime() + std::clamp<Duration>(*options_.keep / 10, options_.interval,
                                                 std::max<Duration>(options_.interval, 1h));
  if (options_.keeps_history()) return warn("retention", "its retention waits for a drill to pass");
  Expired expired;
  if (const auto failure = failure_of([&] {
        expired = drop_expired(*store_, {options_.keep, false, options_.clock});
      })) {
    // It may have dropped some.
    if (read_back_) read_back_->suspect_all();
    return warn("retention", "its retention has failed: " + failure->cause());
  }
  generations_dropped_ = shipper_->generations_known() -
                         std::min(shipper_->generations_known(), expired.generations_left);
  for (const std::string& step : expired.plan.steps) {
    options_.log(LogLevel::info, "retention: " + step);
  }
  warn("retention", expired.plan.warnings.empty() ? "" : expired.plan.warnings.front());
  shipper_->note_dropped(expired.folders);
  if (read_back_) read_back_->note_dropped(expired.folders);
  if (!expired.folders.empty()) next_look_ = {};
}

void Shipping::warn(std::string_view topic, const std::string& text) {
  status_.update([&](ShippingStatus& status) { status.warnings.set(topic, text, options_.log); });
}

void Shipping::note_progress(const std::vector<Cargo>& all) {
  const Shipped before = std::exchange(counted_, shipper_->shipped());
  const ByteCount lag = shipper_->unshipped_bytes(all);
  status_.update([&](ShippingStatus& status) {
    status.objects += counted_.objects - before.objects;
    status.stored_bytes += counted_.stored - before.stored;
    status.lag_bytes = lag;
    status.is_crowded = !options_.keep && shipper_->objects_in_store() > kMostObjects / 2;
  });
}

void Shipping::note_misread(const std::optional<Error>& fault, ShardTimes times) {
  // A look that aofd's own end cut short says nothing about the store.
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

void Shipping::note_outcome(const std::optional<Error>& failure) {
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
