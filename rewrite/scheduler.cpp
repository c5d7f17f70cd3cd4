#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/rewrite/scheduler.h>

namespace aofkit {
namespace {

std::uint64_t failures_shown_by(const Manifest& manifest) {
  return std::max<std::size_t>(manifest.incrs.size(), 1) - 1;
}

/// A new base is seldom larger than the data in memory, and never much larger than what it
/// replaces.
ByteCount room_for_new_base(const View& view, const ServerInfo& memory) {
  const ByteCount total = total_size(view.parts);

  const auto in_memory = static_cast<ByteCount>(memory.number("used_memory"));
  const ByteCount estimate = std::min(total, std::max(view.base_size(), in_memory));
  return estimate + estimate / 10;
}

}  // namespace

void RewriteStatus::take_backoff(const Backoff& backoff) {
  consecutive_failures = backoff.failures();
  delay = backoff.delay();
  next_try = backoff.next_try();
}

std::string describe_failure(const Backoff& backoff, std::string_view why) {
  return fmt::format(
      "the rewrite failed ({} in a row): {}{}", backoff.failures(), why,
      backoff.next_try() ? "; the next try waits " + format_duration(backoff.delay()) : "");
}

RewriteScheduler::RewriteScheduler(Endpoint server, FileSystem& files, const Clock& clock,
                                   const RewritePolicy& policy, Log log)
    : endpoint_(std::move(server)),
      files_(files),
      trigger_(policy.trigger),
      log_(std::move(log)),
      backoff_(clock, policy.backoff) {}

void RewriteScheduler::step(const Location& location) {
  try {
    look(location);
    if (!std::exchange(server_.problem, "").empty()) {
      log_(LogLevel::info, "the server is back: " + endpoint_.label());
    }
  } catch (const Error& error) {
    const bool is_stranger = error.kind() == ErrorKind::refused;
    if (!is_stranger) client_.reset();
    if (server_.problem != error.what()) log_(LogLevel::error, error.what());
    server_ = {.is_connected = is_stranger, .problem = error.what()};
    rewrite_.in_progress = false;
  }
  rewrite_.take_backoff(backoff_);
}

void RewriteScheduler::look(const Location& location) {
  if (!client_) client_.emplace(endpoint_);
  const View view = View::pin(files_, location);
  const ServerInfo info = client_->info("persistence");
  server_.is_connected = true;
  server_.is_loading = info.flag("loading");
  rewrite_.in_progress = info.is_rewriting();
  rewrite_.held_back_by.clear();
  if (server_.is_loading) return;
  if (!server_.is_owner || !info.flag("aof_enabled")) require_owner(*client_, files_, location);
  server_.is_owner = true;
  // The manifest must be the one that this INFO speaks of.
  if (rewrite_.in_progress || View::pin(files_, location).manifest != view.manifest) return;

  note_outcomes(view, info);
  rewrite_.baseline = static_cast<ByteCount>(info.number("aof_base_size"));
  if (!forced_ && !trigger_.fires(total_size(view.parts), *rewrite_.baseline)) return;
  rewrite_.held_back_by = obstacle(view, info);
  if (rewrite_.held_back_by.empty()) start(view);
}

void RewriteScheduler::note_outcomes(const View& view, const ServerInfo& info) {
  const Manifest& manifest = view.manifest;
  if (!last_seen_) {
    // The manifest was last written when the latest failed rewrite started.
    const std::chrono::seconds ran_for{
        std::max<std::int64_t>(info.number("aof_last_rewrite_time_sec"), 0)};
    const auto counted_by_server =
        static_cast<std::uint64_t>(info.number("aof_rewrites_consecutive_failures"));
    if (view.manifest_info) {
      backoff_.restore(std::max(failures_shown_by(manifest), counted_by_server),
                       view.manifest_info->modified + ran_for);
    }
  } else if (manifest.base != last_seen_->base) {
    log_(LogLevel::info, fmt::format("the rewrite succeeded; the AOF is now {}",
                                     format_size(total_size(view.parts))));
    backoff_.record_success();
  } else if (awaits_outcome_ || manifest.incrs.size() > last_seen_->incrs.size()) {
    fail("see the server's log");
  }
  awaits_outcome_ = false;
  last_seen_ = manifest;
}

std::string RewriteScheduler::obstacle(const View& view, const ServerInfo& info) {
  if (info.flag("rdb_bgsave_in_progress")) return "the server is saving";
  if (forced_) return "";
  if (!backoff_.allows_try()) return "the backoff";
  const ByteCount needed = room_for_new_base(view, client_->info("memory"));
  if (files_.free_space(view.location.aof_dir) >= needed) {
    warned_of_disk_ = false;
    return "";
  }
  if (!std::exchange(warned_of_disk_, true)) {
    log_(LogLevel::warning,
         fmt::format("a rewrite is due, but the disk lacks the {} that a new base may need",
                     format_size(needed)));
  }
  return "too little free disk";
}

void RewriteScheduler::start(const View& view) {
  log_(LogLevel::info,
       fmt::format("starting a {}rewrite of {}", std::exchange(forced_, false) ? "forced " : "",
                   format_size(total_size(view.parts))));
  if (const auto refusal = ask_for_rewrite(*client_)) {
    // It may have added an incr before it failed, which must not count a second time.
    last_seen_ = View::pin(files_, view.location).manifest;
    return fail(*refusal);
  }
  awaits_outcome_ = rewrite_.in_progress = true;
}

void RewriteScheduler::fail(std::string_view why) {
  backoff_.record_failure();
  log_(LogLevel::warning, describe_failure(backoff_, why));
}

}  // namespace aofkit
