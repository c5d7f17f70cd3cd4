#include <algorithm>

#include <aofkit/aofdir/io/sleep.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/writer/caretaker.h>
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

/// What changes when something else than aofd touches a sealed part.
struct Outside {
  std::optional<FileId> id;
  ByteCount size = 0;
  Instant modified;

  bool operator==(const Outside&) const = default;
};

using Outsides = std::map<std::string, Outside>;

Outsides sealed_outsides(const View& view) {
  Outsides outsides;
  for (const Part& part : view.parts) {
    if (&part == &view.parts.back()) break;
    outsides[part.entry.file] =
        part.info ? Outside{part.info->id, part.info->size, part.info->modified} : Outside{};
  }
  return outsides;
}

/// How many of the `expired` generations may go, and the warning if some of them are not shipped.
std::pair<std::size_t, std::optional<std::string>> as_shipping_allows(
    const View& view, std::size_t expired, std::optional<ByteCount> limit,
    const ArchiveOptions& options) {
  const std::vector<PartList> all = generations_of(view);

  ByteCount total = total_size(view.parts) + total_size(view.history);
  std::optional<std::string> warning;
  std::size_t count = 0;
  for (; count < expired; total -= total_size(all[count++])) {
    if (options.is_shipped(all[count])) continue;
    if (!limit || total <= *limit) break;
    warning =
        "--keep-size has dropped history that was not shipped yet, so the store will have a gap";
  }
  return {count, warning};
}

bool was_touched(const Outsides& before, const Outsides& now) {
  return std::ranges::any_of(now, [&before](const auto& part) {
    const auto earlier = before.find(part.first);
    return earlier != before.end() ? earlier->second != part.second : !part.second.id;
  });
}

}  // namespace

Caretaker::Caretaker(FileSystem& files, ArchiveOptions options)
    : files_(files), options_(std::move(options)), judge_(options_.retention) {}

void Caretaker::start() {
  thread_ = std::jthread{[this](const std::stop_token& stop) { watch(stop); }};
}

void Caretaker::watch(const std::stop_token& stop) {
  const Progress until_stopped = [&stop](ByteCount /*done*/, ByteCount /*total*/) {
    if (stop.stop_requested()) throw Stopped{};
  };
  const Clock& clock = *options_.clock;
  Duration next_judging{};
  Duration next_reading{};
  std::size_t history_size = 0;
  Outsides outsides;
  const Duration interval = options_.is_one_of_many ? kLookIntervalAmongMany : kLookInterval;
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, interval)) {
    // What keeps the archive from being read also stops its writer, which reports it.
    attempt([&] {
      View view = View::pin(files_, options_.location);
      if (view.base() == nullptr) return;
      if (std::exchange(history_size, view.history.size()) != view.history.size() ||
          clock.uptime() >= next_judging) {
        next_judging =
            clock.uptime() + std::min<Duration>(options_.retention.keep.value_or(10s) / 10, 1min);
        attempt([&] { judge_history(view, until_stopped); });
      }
      const Outsides before = std::exchange(outsides, sealed_outsides(view));
      const Duration started = clock.uptime();
      const bool is_due =
          is_suspect_.exchange(false) || started >= next_reading || was_touched(before, outsides);
      if (!is_due || is_condemned(view.manifest)) return;
      read_current_generation(std::move(view), until_stopped);
      next_reading = clock.uptime() + (clock.uptime() - started) * kRestsPerReading;
    });
  }
}

void Caretaker::judge_history(const View& view, const Progress& progress) {
  Retention retention = options_.retention;
  if (retention.keep_size) *retention.keep_size /= options_.size_sharers();
  judge_.set_retention(retention);
  std::size_t count =
      retention.is_set() && !view.history.empty()
          ? judge_.count_expired(view, unstepped_now(view, *options_.clock), progress)
          : 0;
  std::optional<std::string> loss;
  if (count > 0 && options_.is_shipped) {
    std::tie(count, loss) = as_shipping_allows(view, count, retention.keep_size, options_);
  }
  findings_.update([&](Findings& findings) {
    findings.last_expired = count > 0 ? generations_of(view)[count - 1].front().entry.file : "";
    findings.warning = loss ? loss : warning_of_no_history(view, retention, count);
  });
}

void Caretaker::read_current_generation(View view, const Progress& progress) {
  view.history.clear();  // An open file would keep its room on the disk when it is dropped.
  const auto damage = find_generation_damage(view, progress);
  if (!damage) return;
  // A batch that was rolled back and written anew can look like damage, but not twice.
  view = View::pin(files_, options_.location);
  view.history.clear();
  if (find_generation_damage(view, progress) == damage) {
    findings_.update([&damage](Findings& findings) { findings.damage = damage; });
  }
}

bool Caretaker::tend(ArchiveWriter& archive) {
  const Duration uptime = options_.clock->uptime();
  if (std::chrono::abs(uptime - last_tended_) < 250ms) return false;
  last_tended_ = uptime;
  archive.require_still_there();
  const Findings findings = findings_.get();
  drop_expired(archive, findings);
  const bool has_given_up = findings.damage && archive.condemn(*findings.damage);
  if (findings.damage) findings_.update([](Findings& found) { found.damage.reset(); });
  return has_given_up;
}

void Caretaker::drop_expired(ArchiveWriter& archive, const Findings& findings) const {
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
