#include <malloc.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/archive/drill/driller.h>
#include <aofkit/archive/drill/subject_drill.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/core/format.h>
#include <aofkit/core/rough_duration.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLookForDueEvery = 500ms;
constexpr Duration kStoreReadThroughEvery = 7 * 24h;
// After a fault, so that its report ends soon after it is mended or dropped.
constexpr Duration kRetryOfAge = 15min;
constexpr Duration kRetryOfNewest = 1h;
// Shipping puts back by itself what a store has lost. This wait doubles with each failure.
constexpr Duration kFirstRetryOfStore = 30s;
constexpr Duration kRetryOfHistory = 24h;

/// Nothing for at once. A time that lies ahead was noted under a wrong clock, and must not put the
/// work off.
std::optional<Instant> due_after(std::optional<Instant> last, Duration interval, Instant now) {
  return last && *last <= now ? std::optional{*last + interval} : std::nullopt;
}

void log_result(const DrillRecord& record, const Log& log) {
  const std::string_view name = record.is_drill ? "the drill" : "the reading of the checksums";
  for (const DrillFault& fault : record.faults) {
    log(LogLevel::error,
        fmt::format("{} {}: {}", name, fault.is_of_age() ? "failed" : "found damage", fault.text));
  }
  for (const std::string& skipped : record.skipped) {
    log(LogLevel::warning, fmt::format("{} left out {}", name, skipped));
  }
  for (const std::string& warning : record.warnings) {
    log(LogLevel::warning, fmt::format("{} warns: {}", name, warning));
  }
  if (record.verified.empty()) return;
  log(LogLevel::info, fmt::format("{} took {}, and verified: {}", name, format_roughly(record.took),
                                  fmt::join(record.verified, "; ")));
}

}  // namespace

Driller::Driller(FileSystem& files, DrillSettings settings, DrillSite site)
    : files_(files), settings_(std::move(settings)), site_(std::move(site)) {
  status_.update([this](DrillStatus& status) { status.drill_every = settings_.drill_every; });
  try {
    if (auto record = read_drill_record(files_, site_.dir)) adopt(std::move(*record));
  } catch (const Error& error) {
    site_.log(LogLevel::warning, fmt::format("{}; the next drill replaces it", error.what()));
  }
  plan_next();
}

void Driller::adopt(DrillRecord record) {
  record_ = record;
  record.proven.clear();
  status_.update([&record](DrillStatus& status) { status.last = std::move(record); });
}

NextRound next_round(const DrillSettings& settings, const std::optional<DrillRecord>& record,
                     std::uint64_t failures_in_a_row, Instant started, Instant now) {
  const Instant at_once = std::min(started, now);
  const bool has_faults = record && !record->faults.empty();
  const auto sooner_after_faults = [&](Duration interval) {
    if (!has_faults) return interval;
    if (std::ranges::all_of(record->faults, &DrillFault::is_of_age)) {
      return std::min(interval, kRetryOfAge);
    }
    if (std::ranges::any_of(record->faults, [](const DrillFault& fault) {
          return fault.is_in_store && fault.is_of_newest && !fault.is_of_age();
        })) {
      interval =
          doubled(kFirstRetryOfStore, std::max<std::uint64_t>(failures_in_a_row, 1) - 1, interval);
    }
    return std::min(interval, std::ranges::any_of(record->faults, &DrillFault::is_of_newest)
                                  ? kRetryOfNewest
                                  : kRetryOfHistory);
  };
  std::optional<Instant> drill;
  std::optional<Instant> reading;
  // The checksums alone must not clear what only a drill can see.
  const bool owes_drill = has_faults && record->is_drill;
  if (settings.drill_every || owes_drill) {
    const Duration interval = sooner_after_faults(settings.drill_every.value_or(kRetryOfHistory));
    drill = due_after(record ? record->last_drill : std::nullopt, interval, now).value_or(at_once);
  }
  if (settings.verify_every && !owes_drill) {
    reading = due_after(record ? record->finished : at_once,
                        sooner_after_faults(*settings.verify_every), now)
                  .value_or(at_once);
  }
  const bool is_drill = drill && (!reading || *drill <= std::max(*reading, now));
  return {is_drill ? drill : reading, is_drill};
}

void Driller::plan_next() {
  const NextRound next =
      next_round(settings_, record_, failures_in_a_row_, started_, wall_clock().now());
  status_.update([&next](DrillStatus& status) {
    status.next = next.time;
    status.is_next_a_drill = next.is_drill;
  });
}

/// The writer looks after the current generation, and history from this run has just been written.
bool Driller::has_unread_history() {
  bool found = false;
  for (const DrillSubject& subject : site_.subjects()) {
    const auto failure = failure_of([&] {
      const View view = pin_view(files_, subject.archive, {.holds_files = false});
      found = found || !is_whole(view.history) ||
              std::ranges::any_of(view.history, [this](const Part& part) {
                return part.info->modified < started_ - 1s;
              });
    });
    // The reading then says why.
    found = found || failure;
  }
  return found;
}

void Driller::note_failure(const std::string& cause) {
  status_.update([&cause](DrillStatus& status) {
    status.failure = cause;
    status.is_running = false;
  });
}

void Driller::note_wait(const std::string& reason) {
  status_.update([&reason](DrillStatus& status) { status.waiting_for = reason; });
}

void Driller::run(const std::stop_token& stop) {
  lower_own_priority();
  remove_drill_folder(site_.dir);
  bool may_owe_reading = !record_ && settings_.verify_every;
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, kLookForDueEvery)) {
    plan_next();
    const DrillStatus planned = status();
    const bool is_due = is_forced_ || (planned.next && *planned.next <= wall_clock().now());
    if (!is_due && !may_owe_reading) continue;
    const std::string not_ready = site_.not_ready();
    note_wait(is_due ? not_ready : "");
    if (!not_ready.empty()) continue;
    may_owe_reading = false;
    if (!is_due && !has_unread_history()) continue;
    try {
      run_round(is_forced_.exchange(false) || planned.is_next_a_drill, stop);
    } catch (const Stopped&) {
      return;
    }
    // The comparison's tables are large beside all else that aofd holds.
    ::malloc_trim(0);
  }
}

void Driller::run_round(bool is_drill, const std::stop_token& stop) {
  const Clock& clock = wall_clock();
  const Duration began = clock.uptime();
  const DrillRecord earlier = record_.value_or(DrillRecord{});
  const bool reads_store_through =
      due_after(earlier.store_read_through, kStoreReadThroughEvery, clock.now()) <= clock.now();
  site_.log(LogLevel::info,
            is_drill ? "starting a drill" : "reading the archive's checksums through");
  status_.update([is_drill](DrillStatus& status) {
    status.is_running = true;
    status.is_next_a_drill = is_drill;
  });

  DrillPacer pacer{site_, settings_.scratch, stop,
                   [this](const std::string& reason) { note_wait(reason); }};
  DrillTally tally;
  for (const DrillSubject& subject : site_.subjects()) {
    drill_subject(
        files_, subject,
        {is_drill, reads_store_through, earlier.proven, settings_.identities, earlier.drills},
        pacer, tally);
  }
  pacer.throw_if_stopped();

  const DrillRecord record =
      tally.as_record(earlier, is_drill, clock.now(), clock.uptime() - began);
  failures_in_a_row_ = record.faults.empty() ? 0 : failures_in_a_row_ + 1;
  log_result(record, site_.log);
  try {
    write_drill_record(files_, site_.dir, record);
  } catch (const Error& error) {
    site_.log(LogLevel::warning,
              fmt::format("that result will not survive a restart: {}", error.what()));
  }
  adopt(record);
  plan_next();
  status_.update([](DrillStatus& status) {
    status.is_running = false;
    status.failure.clear();
  });
}

}  // namespace aofkit
