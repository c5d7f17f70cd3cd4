#include <algorithm>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/writer/maintenance.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLookInterval = 1s;
constexpr Duration kLookIntervalAmongMany = 10s;
// Reading a generation through again and again takes a thousandth of the time.
constexpr int kRestsPerReading = 1000;
// So does judging a long history.
constexpr Duration kRestForEachPart = 10ms;
constexpr Duration kWaitAfterFailedDrop = 5s;

Outsides sealed_outsides(const View& view) {
  Outsides outsides;
  for (const Part& part : view.parts) {
    if (&part == &view.parts.back()) break;
    outsides[part.entry.file] =
        part.info ? Outside{part.info->id, part.info->size, part.info->modified} : Outside{};
  }
  return outsides;
}

bool was_touched(const Outsides& before, const Outsides& now) {
  return std::ranges::any_of(now, [&before](const auto& part) {
    const auto earlier = before.find(part.first);
    return earlier != before.end() ? earlier->second != part.second : !part.second.id;
  });
}

}  // namespace

ArchiveMaintenance::ArchiveMaintenance(FileSystem& files, ArchiveOptions options)
    : files_(files),
      options_(std::move(options)),
      judge_(options_.retention),
      views_(files, *options_.clock) {}

void ArchiveMaintenance::start() {
  thread_ = std::jthread{[this](const std::stop_token& stop) { watch(stop); }};
}

void ArchiveMaintenance::watch(const std::stop_token& stop) {
  const Duration interval = options_.wakes_seldom ? kLookIntervalAmongMany : kLookInterval;
  for (; !stop.stop_requested();
       sleep_unless_stopped(stop, has_failed_ ? kLookInterval : interval)) {
    std::string problem;
    try {
      poll(until_stopped(stop));
    } catch (const Stopped&) {
      return;
    } catch (const std::exception& error) {
      problem = "its current generation cannot be read: " + printable(error.what());
      views_.forget();
      next_reading_ = {};
    }
    // A generation that was dropped under the reading fails only once.
    if (!std::exchange(has_failed_, !problem.empty())) problem.clear();
    if (!problem.empty() && problem != problem_.get()) options_.log(LogLevel::error, problem);
    problem_.update([&problem](std::string& standing) { standing = problem; });
  }
}

void ArchiveMaintenance::poll(const Progress& progress) {
  const Clock& clock = *options_.clock;
  const View& view = views_.refresh(options_.location);
  if (view.base() == nullptr) return;
  const auto parts = static_cast<std::int64_t>(view.parts.size() + view.history.size());
  const Duration shortest_rest = kRestForEachPart * parts;
  if (std::exchange(history_size_, view.history.size()) != view.history.size()) {
    next_judging_ = std::min(next_judging_, last_judging_ + shortest_rest);
  }
  if (options_.retention.is_set() && clock.uptime() >= next_judging_) {
    last_judging_ = clock.uptime();
    next_judging_ = last_judging_ +
                    std::max(shortest_rest,
                             std::min<Duration>(options_.retention.keep.value_or(10s) / 10, 1min));
    const auto failure = failure_of([&] { judge_history(view, progress); });
    const auto& obstacle = failure ? failure : judge_.obstacle();
    warn("judging", obstacle ? fmt::format("retention is held up: {}", obstacle->what()) : "");
  }

  bool is_due = is_suspect_.exchange(false) || clock.uptime() >= next_reading_;
  if (views_.has_news()) {
    const Outsides before = std::exchange(outsides_, sealed_outsides(view));
    is_due = is_due || was_touched(before, outsides_);
  }
  if (!is_due || is_condemned(view.manifest)) return;
  const Duration started = clock.uptime();
  read_current_generation(view, progress);
  next_reading_ = clock.uptime() + std::max(clock.uptime() - started, 1ms) * kRestsPerReading;
}

void ArchiveMaintenance::warn(std::string_view topic, const std::string& text) {
  warnings_.update([&](Warnings& warnings) { warnings.set(topic, text, options_.log); });
}

ArchiveStatus ArchiveMaintenance::with_own_reports(ArchiveStatus status) const {
  status.warnings = warnings_.get().all();
  if (status.problem.empty()) status.problem = problem_.get();
  return status;
}

void ArchiveMaintenance::judge_history(const View& view, const Progress& progress) {
  Retention retention = options_.retention;
  if (retention.keep_size) *retention.keep_size /= options_.size_sharers();
  judge_.set_retention(retention);
  std::size_t count = !view.history.empty()
                          ? judge_.count_expired(view, unstepped_now(view, *options_.clock),
                                                 progress, options_.is_shipped)
                          : 0;
  const bool is_held = count > 0 && options_.keeps_history();
  warn("holding",
       is_held ? "retention is held up until a drill has loaded the newest generation" : "");
  if (is_held) count = 0;
  const std::vector<PartList> all = count > 0 ? generations_of(view) : std::vector<PartList>{};
  const bool loses_unshipped =
      options_.is_shipped && !std::ranges::all_of(std::span{all}.first(count), options_.is_shipped);
  findings_.update([&](Findings& findings) {
    findings.last_expired = count > 0 ? all[count - 1].front().entry.file : "";
    findings.warning = loses_unshipped ? "--keep-size has dropped history that was not shipped "
                                         "yet, so the store will have a gap"
                                       : warning_of_no_history(view, retention, count);
  });
}

void ArchiveMaintenance::read_current_generation(const View& view, const Progress& progress) {
  const auto damage = find_generation_damage(view, progress);
  // A batch that was rolled back and written anew can look like damage, but not twice.
  if (damage && find_generation_damage(pin_view(files_, options_.location, {.holds_files = false}),
                                       progress) == damage) {
    findings_.update([&damage](Findings& findings) { findings.damage = damage; });
  }
}

bool ArchiveMaintenance::tend(ArchiveWriter& archive) {
  const Duration uptime = options_.clock->uptime();
  if (std::chrono::abs(uptime - last_tended_) < 250ms) return false;
  last_tended_ = uptime;
  archive.require_still_there();
  notice_replacement(archive.directory().manifest());

  const Findings findings = findings_.get();
  if ((may_be_dropping_ || !findings.last_expired.empty()) && uptime >= next_drop_) {
    // History that cannot be removed is no reason to stop archiving.
    const auto failure = failure_of([&] { drop_expired(archive, findings); });
    if (failure && archive.directory().in_doubt()) throw Error{*failure};
    may_be_dropping_ = failure.has_value();
    next_drop_ = failure ? uptime + kWaitAfterFailedDrop : uptime;
    warn("dropping", failure ? fmt::format("retention is held up: {}", failure->what()) : "");
    if (!failure) {
      findings_.update([&findings](Findings& found) {
        if (found.last_expired == findings.last_expired) found.last_expired.clear();
      });
    }
  }
  const bool has_given_up = findings.damage && archive.condemn(*findings.damage);
  if (findings.damage) findings_.update([](Findings& found) { found.damage.reset(); });
  return has_given_up;
}

/// Only `tend` drops a base, and not before it has seen the next.
void ArchiveMaintenance::notice_replacement(const Manifest& manifest) {
  const auto is_known = [this](const Entry& entry) {
    return entry.file == last_base_->file && keys_of(entry).taken == keys_of(*last_base_).taken;
  };
  if (last_base_ && (!manifest.base || !is_known(*manifest.base)) &&
      std::ranges::none_of(manifest.history, is_known)) {
    warn("replaced",
         fmt::format("at {} another archive took the place of the one that aofd was writing in {}",
                     format_time(second_of(options_.clock->now())), options_.location.dir));
    // They speak of other files of the same names.
    findings_.update([](Findings& findings) { findings = {}; });
  }
  last_base_ = manifest.base;
}

void ArchiveMaintenance::drop_expired(ArchiveWriter& archive, const Findings& findings) const {
  const Manifest& manifest = archive.directory().manifest();
  if (manifest.history.empty()) return;
  std::vector<Generation> history = generations(manifest);
  history.pop_back();
  std::erase_if(history, [](const Generation& generation) {
    return is_being_dropped(generation.entries().front());
  });
  const auto last = std::ranges::find_if(history, [&findings](const Generation& generation) {
    return generation.entries().front().file == findings.last_expired;
  });
  const auto count =
      static_cast<std::size_t>(last == history.end() ? 0 : last - history.begin() + 1);
  drop_history(archive.directory(), count);
  if (count == 0) return;
  options_.log(LogLevel::info, fmt::format("dropped the oldest {}", counted(count, "generation")));
  if (findings.warning) options_.log(LogLevel::warning, *findings.warning);
}

}  // namespace aofkit
