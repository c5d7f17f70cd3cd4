#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/rewrite/scheduler.h>

namespace aofkit {
namespace {

/// All incrs but the first, and the one of a rewrite that may be under way.
std::uint64_t failures_shown_by(const Manifest& manifest, bool may_be_rewriting) {
  const std::size_t expected = may_be_rewriting ? 2 : 1;
  return std::max(manifest.incrs.size(), expected) - expected;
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

RewriteStatus rewrite_status_shown_by(const Manifest& manifest) {
  return {.consecutive_failures = failures_shown_by(manifest, true)};
}

RewriteScheduler::RewriteScheduler(Endpoint server, FileSystem& files, const Clock& clock,
                                   SharedRewritePolicy policy, Log log)
    : endpoint_(std::move(server)),
      files_(files),
      clock_(clock),

      log_(std::move(log)),
      timing_(clock, std::move(policy), log_),
      views_(files, clock) {}

void RewriteScheduler::step(const Location& location) {
  try {
    poll(location);
    server_.problem.clear();
    if (std::exchange(has_had_problem_, false)) {
      log_(LogLevel::info, "the server is back: " + endpoint_.label());
    }
  } catch (const Error& error) {
    const bool is_stranger = error.kind() == ErrorKind::refused;
    if (!is_stranger) client_.reset();
    if (server_.problem != error.what()) log_(LogLevel::error, error.what());
    has_had_problem_ = true;
    server_ = {
        .is_connected = is_stranger, .problem = error.what(), .doubt = standing_.note_silence()};
    rewrite_.in_progress.reset();
  }
  timing_.report_in(rewrite_);
  if (last_seen_) return;
  // What keeps the directory from being read is the watcher's to report.
  failure_of([&] {
    rewrite_.failures = rewrite_.consecutive_failures =
        failures_shown_by(views_.refresh(location).manifest, true);
  });
}

void RewriteScheduler::poll(const Location& location) {
  if (!client_) {
    client_.emplace(endpoint_);
    next_question_ = Duration{};
  }
  const View& view = views_.refresh(location);
  const ServerInfo info = client_->info("persistence");
  server_.is_connected = true;
  server_.is_loading = info.flag("loading");
  rewrite_.in_progress = info.flag("aof_rewrite_in_progress");
  note_wait(info);
  server_.doubt = doubt_of_files(view, info);
  const bool reaches_files = !server_.doubt;
  server_.misses_writes = !reaches_files;
  if (reaches_files && !server_.is_loading && (!server_.is_owner || !info.flag("aof_enabled"))) {
    require_owner(*client_, files_, location);
    server_.is_owner = true;
  }
  if (auto doubt = standing_.probe(*client_, clock_.uptime())) server_.doubt = std::move(doubt);
  if (server_.is_owner && !server_.is_loading) ask_about_own_rewrites();
  // The manifest must be the one that this INFO speaks of.
  if (!server_.is_owner || server_.is_loading || info.is_rewriting()) return;
  const auto place = [](const View& seen) {
    return std::pair{base_identity(seen), seen.parts.size()};
  };
  if (const auto before = place(view); place(views_.refresh(location)) != before) return;

  note_outcomes(view, info);
  rewrite_.baseline = static_cast<ByteCount>(info.number("aof_base_size"));
  const auto of_timing = timing_.obstacle(total_size(view.parts), *rewrite_.baseline);
  rewrite_.lacks_room = false;
  if (!forced_ && !of_timing) return;
  rewrite_.held_back_by = obstacle(view, info, of_timing.value_or(""));
  if (rewrite_.held_back_by.empty()) start(view);
}

/// The server's own automatic rewrite knows nothing of a window or a jitter.
void RewriteScheduler::ask_about_own_rewrites() {
  const RewritePolicy policy = timing_.policy();
  if (!policy.window && policy.jitter == Duration{}) return rewrite_.warning.clear();
  if (!next_question_ || clock_.uptime() < *next_question_) return;
  next_question_ = clock_.uptime() + std::chrono::seconds{2};
  const std::string_view option = policy.window ? "--rewrite-window" : "--rewrite-jitter";
  const auto percentage = client_->config("auto-aof-rewrite-percentage");
  std::string warning;
  if (!percentage) {
    // Each refusal would be an entry in the server's ACL log.
    next_question_.reset();
    log_(LogLevel::warning,
         fmt::format("the server refuses CONFIG GET, so see to it yourself that it has "
                     "'auto-aof-rewrite-percentage 0'; its own rewrites would defeat {}",
                     option));
  } else if (*percentage != "0") {
    warning = fmt::format(
        "the server's own automatic rewrite defeats {}; set "
        "'auto-aof-rewrite-percentage 0' there",
        option);
  }
  if (std::exchange(rewrite_.warning, warning) != warning && !warning.empty()) {
    log_(LogLevel::warning, warning);
  }
}

std::optional<Doubt> RewriteScheduler::doubt_of_files(const View& view, const ServerInfo& info) {
  if (awaits_first_rewrite(info, files_, view)) {
    return Doubt{info.text("aof_last_bgrewrite_status") == "err"
                     ? std::string{kFirstRewriteFails}
                     : "the server's first rewrite has not finished, so that no write reaches a "
                       "listed file yet",
                 last_logged_at_};
  }
  if (server_.is_owner && info.text("aof_last_write_status") == "err") {
    return Doubt{"the server cannot write its AOF, and holds writes that are not in it",
                 last_logged_at_};
  }
  last_logged_at_ = clock_.uptime();
  return std::nullopt;
}

void RewriteScheduler::note_wait(const ServerInfo& info) {
  rewrite_.held_back_by = what_holds_up_rewrite(info);
  const bool waits = !rewrite_.held_back_by.empty();
  if (!std::exchange(warned_of_wait_, waits) && waits) {
    log_(LogLevel::warning, describe_wait(rewrite_.held_back_by, info));
  }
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
      timing_.restore(std::max(failures_shown_by(manifest, false), counted_by_server),
                      view.manifest_info->modified + ran_for);
    }
  } else if (base_identity(view) != last_seen_->base) {
    log_(LogLevel::info, fmt::format("the rewrite succeeded; the AOF is now {}",
                                     format_size(total_size(view.parts))));
    timing_.record_success();
  } else if (awaits_outcome_ || manifest.incrs.size() > last_seen_->incrs) {
    timing_.record_failure("see the server's log");
  }
  awaits_outcome_ = false;
  last_seen_ = {base_identity(view), manifest.incrs.size()};
}

std::string RewriteScheduler::obstacle(const View& view, const ServerInfo& info,
                                       const std::string& of_timing) {
  if (info.flag("rdb_bgsave_in_progress")) return std::string{kServerIsSaving};
  if (forced_) return "";
  if (!of_timing.empty()) return of_timing;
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
  rewrite_.lacks_room = true;
  return "too little free disk";
}

void RewriteScheduler::start(const View& view) {
  log_(LogLevel::info,
       fmt::format("starting a {}rewrite of {}", std::exchange(forced_, false) ? "forced " : "",
                   format_size(total_size(view.parts))));
  if (const auto refusal = ask_for_rewrite(*client_)) {
    // It may have added an incr before it failed, which must not count a second time.
    last_seen_->incrs = View::pin(files_, view.location).manifest.incrs.size();
    return timing_.record_failure(*refusal);
  }
  awaits_outcome_ = true;
  rewrite_.in_progress = true;
}

}  // namespace aofkit
