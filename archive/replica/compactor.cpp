#include <aofkit/archive/replica/compactor.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

std::string with_advice(const Error& error) {
  const std::string& advice = error.context().advice;
  return advice.empty() ? error.what() : fmt::format("{} ({})", error.what(), advice);
}

}  // namespace

Compactor::Compactor(ArchiveWriter& archive, SharedRewritePolicy policy, CompactionOptions options,
                     JobSlot* slot)
    : archive_(archive),

      options_(std::move(options)),
      slot_(slot),
      timing_(*archive.options().clock, std::move(policy), archive.options().log) {
  notice_new_base();
  // The attempt that opened the first incr is the one that succeeded.
  const std::vector<Entry>& incrs = archive.directory().manifest().incrs;
  std::uint64_t failures = 0;
  for (std::size_t i = 1; i < incrs.size(); ++i) {
    if (const auto started = keys_of(incrs[i]).attempt) {
      timing_.restore(++failures, *started + std::chrono::seconds{1});
    }
  }
}

void Compactor::notice_new_base() {
  const auto& base = archive_.directory().manifest().base;
  if (!base || std::exchange(base_seq_, base->seq) == base->seq) return;
  baseline_ = archive_.size_of(*base);
  timing_.record_success();
}

bool Compactor::step(std::atomic<bool>& forced) {
  if (running_.valid()) {
    return running_.wait_for(Duration{}) == std::future_status::ready && !finish();
  }
  const Manifest& manifest = archive_.directory().manifest();
  if (!manifest.base) return false;
  notice_new_base();
  const auto obstacle = timing_.obstacle(archive_.size(), baseline_);
  held_back_by_ = forced ? "" : obstacle.value_or("");
  if (!forced && (!obstacle || !obstacle->empty())) return false;
  JobSlot::Lease turn = slot_ != nullptr ? slot_->try_enter() : nullptr;
  if (slot_ != nullptr && !turn) return false;
  forced = false;
  if (!is_condemned(manifest)) start();
  if (running_.valid()) turn_ = std::move(turn);
  return false;
}

void Compactor::start() {
  const Instant now = archive_.options().clock->now();
  archive_.options().log(LogLevel::info, fmt::format("starting a rewrite of {} in a scratch server",
                                                     format_size(archive_.size())));
  stop_ = {};
  options_.progress = until_stopped(stop_.get_token());
  ticket_ = archive_.rotate({.attempt = second_of(now)});
  const OwnedDirectory& directory = archive_.directory();
  std::vector<Part> sealed = directory.view().parts;
  sealed.pop_back();
  running_ = std::async(
      std::launch::async, [this, &directory, sealed = std::move(sealed), inherited = inherited_] {
        Compacted made = compact_in_scratch(
            directory,
            require_sound_ranges(sealed, directory.location(), TornEnd::refuse, options_.progress),
            options_, inherited);
        const Crc64 crc = Crc64{}.add(made.base.file(), whole(made.base.file()), options_.progress);
        return Result{std::move(made), crc};
      });
}

/// Returns whether it succeeded.
bool Compactor::finish() {
  const Log& log = archive_.options().log;
  const JobSlot::Lease ends_here = std::move(turn_);
  std::optional<Result> result;
  try {
    result.emplace(running_.get());
  } catch (const Error& error) {
    timing_.record_failure(with_advice(error));
    return false;
  }
  for (const std::string& warning : result->made.warnings) log(LogLevel::warning, warning);
  archive_.adopt_base(result->made.base, result->crc, ticket_);
  notice_new_base();
  baseline_ = archive_.size();
  log(LogLevel::info, fmt::format("the rewrite succeeded; the current generation is now {}",
                                  format_size(baseline_)));
  return true;
}

void Compactor::cancel() {
  stop_.request_stop();
  if (running_.valid()) try_quietly([this] { running_.get(); });

  turn_.reset();
}

RewriteStatus Compactor::status() const {
  RewriteStatus status{
      .in_progress = running_.valid(), .baseline = baseline_, .held_back_by = held_back_by_};
  timing_.report_in(status);
  return status;
}

}  // namespace aofkit
