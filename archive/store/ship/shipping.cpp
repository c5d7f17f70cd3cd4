#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/sleep.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/holdings.h>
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

}  // namespace

Shipping::Shipping(FileSystem& files, Location archive, ShippingOptions options)
    : files_(files), archive_(std::move(archive)), options_(std::move(options)) {
  options_.access.keep_going = [this] {
    if (uptime() > give_up_at_.load()) {
      throw Error(ErrorKind::failed,
                  "aofd is stopping, and the rest is shipped when it starts again");
    }
  };
  store_ = open_store(files, options_.url, options_.access);
  status_.update([this](ShippingStatus& status) {
    status = {store_->url(), !options_.recipients.empty()};
  });
}

bool Shipping::is_done_with(const PartList& generation) const {
  const auto folder = folder_for(generation, options_.recipients);
  return !folder || finished_.get().contains(*folder);
}

void Shipping::run(const std::stop_token& stop) {
  const std::stop_callback hurry{
      stop, [this] { give_up_at_ = uptime() + (status().problem.empty() ? 10s : 2s); }};
  for (bool is_last = false; !is_last; sleep_unless_stopped(
           stop, std::clamp<Duration>(next_round_ - uptime(), 1ms, options_.look_interval))) {
    is_last = stop.stop_requested();
    try {
      step(is_last);
    } catch (const SourceChanged& error) {
      // After a failure of its disk, the archive copies its last commands again.
      shipper_.reset();
      note_outcome(error);
    } catch (const Error& error) {
      note_outcome(error);
    } catch (const std::exception& error) {
      shipper_.reset();
      note_outcome(Error{ErrorKind::failed, printable(error.what())});
    }
  }
}

std::vector<Cargo> Shipping::look_at_archive() const {
  return with_origin(Origin::archive, [this] {
    const View view = View::pin(files_, archive_);
    return is_archive(view.manifest) ? cargo_of_archive(view, options_.recipients)
                                     : std::vector<Cargo>{};
  });
}

void Shipping::connect() {
  if (!shipper_) {
    status_.update([](ShippingStatus& status) { status.restorable.clear(); });
    const auto keep_listing = [this](const Catalog& catalog) { unread_listing_ = catalog; };
    shipper_.emplace(*store_, ShipperOptions{options_.recipients, options_.keep, false,
                                             options_.clock, keep_listing});
    counted_ = {};
    generations_dropped_ = 0;
  }
  if (turns_) return;
  turns_.emplace(*store_, shipper_->last_turn());
  next_look_ = uptime() + std::min<Duration>(options_.interval, 1min);
}

void Shipping::step(bool is_last) {
  const bool is_due = is_last || uptime() >= next_round_;

  if (is_due) next_round_ = uptime() + options_.interval;
  if (is_due) connect();
  if (!shipper_ || !turns_) return;
  const ClockReading looked_at = read_clocks(*options_.clock);
  std::vector<Cargo> all = look_at_archive();
  note_progress(all, std::nullopt);
  if (all.empty()) {
    // The first base is shipped as soon as it is there.
    next_round_ = std::min<Duration>(next_round_, uptime() + 100ms);
    return;
  }
  if (!is_due &&
      (!status().problem.empty() || shipper_->unshipped_bytes(all) < kBytesWorthARound)) {
    return;
  }
  next_round_ = looked_at.uptime + options_.interval;
  ship(all, looked_at, is_last);
  all.clear();
  if (is_last) return;
  if (unread_listing_) take_stock();
  if (uptime() >= next_look_) look_for_rival();
  if (shipper_ && options_.keep && uptime() >= next_expiry_ &&
      shipper_->generations_known() > generations_dropped_ + 1) {
    expire();
  }
}

void Shipping::ship(const std::vector<Cargo>& all, ClockReading looked_at, bool is_last) {
  const bool includes_idle_notes = is_last || uptime() >= next_idle_round_;
  const std::uint64_t objects_before = shipper_->shipped().objects;
  std::vector<Cargo> at_rest;
  if (is_last) {
    at_rest = all;
    at_rest.back().is_at_rest = true;
  }
  const auto keep_up = [this] {
    const ClockReading now = read_clocks(*options_.clock);
    next_round_ = now.uptime + options_.interval;
    const std::vector<Cargo> newer = look_at_archive();
    const bool has_kept_up = shipper_->keep_up(newer);
    note_progress(newer, has_kept_up ? std::optional{now} : std::nullopt);
  };
  const std::vector<Error> damage = shipper_->ship(
      is_last ? at_rest : all, {.skips_idle_notes = !includes_idle_notes,
                                .is_last = is_last,
                                .is_overdue = [this] { return uptime() >= next_round_; },
                                .keep_up = keep_up});
  if (shipper_->shipped().objects > objects_before) {
    next_idle_round_ = looked_at.uptime + options_.idle_interval - options_.interval / 2;
    if (!unread_listing_) attempt([this] { note_holdings(); });
  }
  finished_.update([this](std::set<std::string>& finished) { finished = shipper_->finished(); });
  const auto of_newest = std::ranges::find_if(damage, [&all](const Error& error) {
    return error.context().file == all.back().parts.front().part.path;
  });
  for (auto error = damage.begin(); error != damage.end(); ++error) {
    if (error != of_newest) options_.log(LogLevel::error, error->what());
  }
  const bool is_complete = of_newest == damage.end() && all.back().is_current();
  note_progress(all, is_complete ? std::optional{looked_at} : std::nullopt);
  note_outcome(of_newest == damage.end() ? std::nullopt : std::optional{*of_newest});
}

/// This reads a marker of each generation, and so waits until the newest writes are shipped.
void Shipping::take_stock() {
  const Catalog catalog = *std::exchange(unread_listing_, std::nullopt);
  TimeSet listed;
  attempt([&] { listed = seconds_listed(files_, *store_, Lineup::of(*store_, catalog)); });
  status_.update(
      [&listed](ShippingStatus& status) { status.restorable = united(status.restorable, listed); });
  attempt([this] { note_holdings(); });
}

void Shipping::note_holdings() {
  const TimeSet held = with_seconds_shipped(status().restorable, View::pin(files_, archive_),
                                            *shipper_, options_.recipients);
  status_.update([&](ShippingStatus& status) { status.restorable = without(held, expired_); });
}

void Shipping::look_for_rival() {
  next_look_ = uptime() + std::min<Duration>(kIntervalsBetweenLooks * options_.interval, 1min);
  const Turns::News news = turns_->look();
  if (news == Turns::News::store_emptied || !shipper_->is_still_there()) {
    options_.log(LogLevel::error,
                 fmt::format("{} has lost what was shipped to it; shipping again what it lacks",
                             Path{store_->url()}));
    finished_.update([](std::set<std::string>& finished) { finished.clear(); });
    turns_.reset();
    shipper_.reset();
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
  const Expired expired = drop_expired(*store_, {options_.keep, false, options_.clock});
  generations_dropped_ = shipper_->generations_known() -
                         std::min(shipper_->generations_known(), expired.generations_left);
  for (const std::string& step : expired.plan.steps) {
    options_.log(LogLevel::info, "retention: " + step);
  }
  const std::string undeletable =
      expired.plan.warnings.empty() ? "" : expired.plan.warnings.front();
  if (!undeletable.empty() && undeletable != status().undeletable) {
    options_.log(LogLevel::warning, undeletable);
  }
  expired_ = united(expired_, expired.seconds);
  status_.update([&](ShippingStatus& status) {
    status.undeletable = undeletable;
    status.restorable = without(status.restorable, expired_);
  });
}

void Shipping::note_progress(const std::vector<Cargo>& all,
                             std::optional<ClockReading> complete_at) {
  const Shipped before = std::exchange(counted_, shipper_->shipped());
  const ByteCount lag = shipper_->unshipped_bytes(all);
  if (complete_at && !status().last_success) {
    options_.log(LogLevel::info, fmt::format("the store {} has caught up", Path{store_->url()}));
  }
  status_.update([&](ShippingStatus& status) {
    status.objects += counted_.objects - before.objects;
    status.stored_bytes += counted_.stored - before.stored;
    status.lag_bytes = lag;
    status.is_crowded = !options_.keep && shipper_->objects_in_store() > kMostObjects / 2;
    if (complete_at &&
        (!status.last_success || complete_at->uptime > status.last_success->uptime)) {
      status.last_success = complete_at;
    }
  });
}

void Shipping::note_outcome(const std::optional<Error>& failure) {
  const std::string advice =
      failure && !failure->context().advice.empty() ? "; next: " + failure->context().advice : "";
  const std::string problem = failure ? failure->what() + advice : "";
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
