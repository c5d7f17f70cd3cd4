#include "tools/aofd/activity.h"

#include <set>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/archive/past/logged_commands.h>

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kCountedAfterAsking = 10s;
constexpr Duration kPauseInCounting = 500ms;
/// So that a large archive is counted beside the archiving, and not in its place.
constexpr ByteCount kCountedAtOnce = 128 * kMiB;
constexpr std::int64_t kMostColumns = 120;

std::string bytes_before(const File& file, Offset end) {
  const ByteCount size = std::min<ByteCount>(end.value(), 64);
  return read_bytes(file, end - size, size);
}

WriteCounts counts_of(const Record& command, const CommandFacts* facts) {
  if (facts == nullptr) return {.writes = 1};
  if (facts->effect == Effect::wipes_keys && !facts->needs_cluster) return {.flushes = 1};
  if (facts->name == "del" || facts->name == "unlink") return {.deletes = command.words - 1};
  return {.writes = 1};
}

void add_at(std::vector<WriteCounts>& all, UnixTime time, const WriteCounts& counts) {
  if (all.empty() || all.back().from != time) all.push_back({time});
  all.back().add(counts);
}

/// Those before that time go by the minute.
void coarsen(std::vector<WriteCounts>& all, UnixTime until) {
  std::vector<WriteCounts> fewer;
  for (const WriteCounts& counts : all) {
    add_at(
        fewer,
        counts.from < until ? std::chrono::floor<std::chrono::minutes>(counts.from) : counts.from,
        counts);
  }
  all = std::move(fewer);
}

std::chrono::seconds step_for(std::chrono::seconds span) {
  for (const std::chrono::seconds step : {1s, 2s, 5s, 10s, 15s, 30s}) {
    if (span < step * kMostColumns) return step;
  }
  return std::chrono::ceil<std::chrono::minutes>(span / kMostColumns + 1s);
}

Activity in_columns(const std::map<UnixTime, WriteCounts>& all, UnixTime now) {
  Activity activity;
  if (all.empty()) return activity;
  activity.step = step_for(std::max(now, all.rbegin()->first) - all.begin()->first);
  for (const auto& [time, counts] : all) {
    add_at(activity.columns, time - time.time_since_epoch() % activity.step, counts);
    if (counts.flushes > 0) activity.last_flush = time;
    if (counts.deletes > activity.most_deletes.value_or(WriteCounts{}).deletes) {
      activity.most_deletes = counts;
    }
  }
  return activity;
}

}  // namespace

ActivityWatch::ActivityWatch(FileSystem& files, Path archive)
    : files_(files), archive_(std::move(archive)) {}

Activity ActivityWatch::ask() {
  asked_at_.update([this](std::optional<Duration>& at) {
    // Most are never asked, and so need no thread.
    if (!at) thread_ = std::jthread{[this](const std::stop_token& stop) { run(stop); }};
    at = wall_clock().uptime();
  });
  return activity_.get();
}

void ActivityWatch::run(const std::stop_token& stop) {
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, kPauseInCounting)) {
    if (asked_at_.get() < wall_clock().uptime() - kCountedAfterAsking) {
      activity_.update([](Activity& activity) { activity.is_complete = false; });
      continue;
    }
    try {
      activity_.update([fresh = count(stop)](Activity& activity) { activity = fresh; });
    } catch (const std::exception& error) {
      activity_.update([&error](Activity& activity) {
        activity.is_complete = false;
        activity.problem = error.what();
      });
    }
  }
}

Activity ActivityWatch::count(const std::stop_token& stop) {
  if (archive_.empty()) return {.is_complete = true};
  const UnixTime now = second_of(wall_clock().now());
  const HistoryReader history = open_history(files_, archive_.string());
  std::vector<Part> parts;
  for (const std::string& shard : shards_of(history)) {
    const View view = pin_view(files_, location_in(archive_ / shard), {.holds_files = false});
    for (const PartList& generation : generations_of(view)) {
      std::ranges::copy_if(generation, std::back_inserter(parts),
                           [](const Part& part) { return part.info && !part.is_snapshot(); });
    }
  }
  // The newest matter most.
  std::ranges::sort(parts, std::greater{}, [](const Part& part) { return part.info->modified; });
  allowance_ = kCountedAtOnce;
  bool is_complete = true;
  std::set<Path> listed;
  std::map<UnixTime, WriteCounts> all;
  for (const Part& part : parts) {
    listed.insert(part.path);
    CountedFile& counted = counted_[part.path];
    if (counted.end != part.end()) is_complete = count_part(part, counted, stop) && is_complete;
    coarsen(counted.counts, now - 1h);
    for (const WriteCounts& counts : counted.counts) {
      all.emplace(counts.from, WriteCounts{counts.from}).first->second.add(counts);
    }
  }
  std::erase_if(counted_, [&listed](const auto& file) { return !listed.contains(file.first); });
  Activity activity = in_columns(all, now);
  activity.is_complete = is_complete;
  return activity;
}

/// Returns false if the allowance ran out first. It stops at damage, which a drill reports.
bool ActivityWatch::count_part(const Part& part, CountedFile& counted,
                               const std::stop_token& stop) {
  if (allowance_ == 0) return false;
  const auto file = part.open();
  if (counted.end > part.end() || bytes_before(*file, counted.end) != counted.last_bytes) {
    counted = {};
  }
  CountedFile next = counted;
  if (next.end == Offset{0}) next.end = commands_begin(part, *file);
  RecordReader reader{*file, {next.end, part.end()}};
  CommandNameCache<const CommandFacts*> names;
  for (const Record* record = reader.next(); record != nullptr && allowance_ > 0;
       record = reader.next()) {
    throw_if_stopped(stop);
    allowance_ -= std::min(allowance_, record->end - next.end);
    next.end = record->end;
    if (record->kind == RecordKind::stamp) next.time = record->time;
    if (record->kind != RecordKind::command || !next.time || record->name.empty()) continue;
    add_at(next.counts, *next.time, counts_of(*record, names.of(record->name, [record] {
             return find_command(record->name);
           })));
  }
  next.last_bytes = bytes_before(*file, next.end);
  counted = std::move(next);
  return allowance_ > 0;
}

}  // namespace aofkit::cli
