#include <algorithm>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/cold_object.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/cluster/topology/cluster_log.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr ByteCount kLargestLogEntry = kMiB;

/// How far the marks of a generation vouch for it.
struct MarkedParts {
  PartList parts;
  std::optional<Instant> through;
  bool is_whole = true;
};

MarkedParts marked_parts_of(const PartList& parts) {
  MarkedParts marked{{parts.front()}};
  for (Part part : std::span{parts}.subspan(1)) {
    marked.is_whole = part.info.has_value();
    if (!marked.is_whole) break;
    const auto file = part.open();
    const RemoteFile* const remote = as_remote(*file);
    const Offset end = remote != nullptr ? remote->span_around(kOpenEnd).end : part.end();
    const MarkScan marks = scan_marks(*file, end);
    if (marks.last) marked.through = marks.last->through;
    const bool is_sealed = sealed_crc(part.entry).has_value();
    marked.is_whole =
        end == part.end() && (is_sealed ? marks.end == end : !is_damaged_after(marks, *file, end));
    part.info->size = marks.end.value();
    if (!marked.is_whole) unseal(part.entry);
    marked.parts.push_back(std::move(part));
    if (!marked.is_whole) break;
  }
  return marked;
}

void read_log_generation(const PartList& parts, const Location& location, ClusterLog& log) {
  LoadOptions options{.allow_torn_end = true};
  options.on_command = [&log](const Command& command) {
    const bool fits = command.word_count == 3 && command.span.size() <= kLargestLogEntry;
    auto entry = fits ? LogEntry::parse(command.words()[2]) : std::nullopt;
    if (!entry) {
      throw Error(ErrorKind::damaged, "is no entry of a cluster's log that this aofkit can read",
                  {.file = command.part->path, .offset = command.span.begin});
    }
    log.add(std::move(*entry));
  };
  ReplayCursor cursor;
  replay_parts(parts, location, options, cursor);
}

}  // namespace

void TopologySample::apply(const LogEntry& entry) {
  if (std::holds_alternative<SamplesBegin>(entry.news)) *this = {};
  if (const auto* const shard = std::get_if<ShardRecord>(&entry.news)) shards[shard->name] = *shard;
  if (const auto* const gone = std::get_if<ShardGone>(&entry.news)) shards.erase(gone->name);
  if (const auto* const slots = std::get_if<SlotsAssigned>(&entry.news)) assigned = slots->count;
  if (const auto* const streams = std::get_if<StreamsArrived>(&entry.news)) arrived = *streams;
}

void ClusterLog::add(LogEntry entry) {
  if (auto* const begin = std::get_if<SamplesBegin>(&entry.news)) {
    std::optional<UnixTime> end = begin->earlier_end ? begin->earlier_end : last_;
    for (; !entries_.empty() && entries_.back().sample >= entry.sample; entries_.pop_back()) {
      if (const auto* const dropped = std::get_if<SamplesBegin>(&entries_.back().news)) {
        end = dropped->earlier_end;
      }
    }
    begin->earlier_end =
        entries_.empty() ? std::nullopt : std::min(end, std::optional{entry.sample - 1s});
  } else if (entries_.empty() || entry.sample < entries_.back().sample) {
    throw Error(ErrorKind::damaged, "the entries of a cluster's log are out of order");
  }
  last_ = entry.sample;
  entries_.push_back(std::move(entry));
}

void ClusterLog::forget_before(UnixTime sample) {
  if (!holds(sampled(), sample)) return;
  const TopologySample state = state_at(sample);
  std::vector<LogEntry> kept{
      {sample, SamplesBegin{}}, {sample, SlotsAssigned{state.assigned}}, {sample, state.arrived}};
  for (const auto& shard : state.shards) kept.push_back({sample, shard.second});
  kept.insert(kept.end(), std::ranges::upper_bound(entries_, sample, {}, &LogEntry::sample),
              entries_.end());
  entries_ = std::move(kept);
}

TimeSet ClusterLog::sampled() const {
  std::vector<TimeRange> runs;
  for (const LogEntry& entry : entries_) {
    const auto* const begin = std::get_if<SamplesBegin>(&entry.news);
    if (begin == nullptr) continue;
    if (!runs.empty()) runs.back().to = begin->earlier_end.value_or(runs.back().from);
    runs.push_back({entry.sample, *last_});
  }
  return time_set_of(std::move(runs));
}

ClusterLog ClusterLog::up_to(UnixTime sample) const {
  const TimeSet known = common_seconds(sampled(), {{UnixTime{}, std::min(sample, kOpenEnd)}});
  ClusterLog earlier;
  if (known.empty()) return earlier;
  earlier.last_ = known.back().to;
  earlier.entries_ = {entries_.begin(),
                      std::ranges::upper_bound(entries_, known.back().to, {}, &LogEntry::sample)};
  return earlier;
}

TopologySample ClusterLog::state_at(UnixTime sample) const {
  TopologySample state;
  for (const LogEntry& entry : entries_) {
    if (entry.sample > sample) break;
    state.apply(entry);
  }
  return state;
}

std::string encode_log_entry(const LogEntry& entry) {
  return encode_command({"RPUSH", "looks", entry.text()});
}

bool read_cluster_log(const View& view, ClusterLog& log, const std::function<void()>& on_cold) {
  if (view.manifest_error) view.require_complete();
  require_known_archive_version(view.manifest);
  if (!view.manifest.base) return true;
  bool is_whole = true;
  const Chronology chronology = chronology_of(view);
  for (auto period = chronology.periods.begin(); period != chronology.periods.end(); ++period) {
    // A base repeats all the entries since the last break.
    const auto next = period + 1;
    if (next != chronology.periods.end() &&
        (next->generation == period->generation || !next->follows_break)) {
      continue;
    }
    const PartList& parts = chronology.generations[period->generation];
    const bool is_last = next == chronology.periods.end();
    if (!is_last && (period->ends_in_damage || !parts.front().info)) continue;
    if (!parts.front().info) view.require_complete();
    try {
      const MarkedParts marked = marked_parts_of(parts);
      read_log_generation(marked.parts, view.location, log);
      if (log.last() && marked.through > *log.last()) log.reach(second_of(*marked.through));
      if (is_last) is_whole = marked.is_whole;
    } catch (const ColdObject&) {
      if (is_last || !on_cold) throw;
      on_cold();
    }
  }
  return is_whole;
}

}  // namespace aofkit
