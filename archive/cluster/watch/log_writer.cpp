
#include <aofkit/archive/cluster/watch/log_writer.h>
#include <aofkit/archive/timeline/incr_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A sample that comes this late still stands for the seconds that were missed.
constexpr Duration kLatestSample = 10s;
// About half a day of idle notes.
constexpr ByteCount kLogGrowth = kMiB;

}  // namespace

LogWriter::LogWriter(FileSystem& files, ArchiveOptions options, std::optional<Duration> keep)
    : files_(files), options_(std::move(options)), keep_(keep), maintenance_(files, options_) {
  open();
}

void LogWriter::open() {
  archive_.emplace(files_, options_);

  ClusterLog log;
  const Manifest& manifest = archive_->directory().manifest();
  needs_new_generation_ = !manifest.base || is_condemned(manifest);
  try {
    if (!read_cluster_log(archive_->directory().view(), log)) needs_new_generation_ = true;
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged) throw;
    options_.log(LogLevel::error, std::string{error.what()} + "; the log goes on without the rest");
    needs_new_generation_ = true;
  }
  log_.update([&log](ClusterLog& kept) { kept = std::move(log); });
  last_sample_.reset();
}

void LogWriter::read(const std::function<void(const ClusterLog&)>& visit) { log_.update(visit); }

void LogWriter::sync() {
  if (archive_) archive_->sync();
}

void LogWriter::write(UnixTime sample, const TopologySample& state) {
  try {
    if (!archive_) open();
    append(sample, state);
  } catch (const Error&) {
    if (archive_) {
      options_.was_there = !archive_->was_deleted();
      archive_->abandon();
    }
    archive_.reset();
    throw;
  }
}

std::vector<LogEntry> LogWriter::news_of(UnixTime sample, const TopologySample& state,
                                         bool begins) const {
  const UnixTime first = begins ? sample : std::min(sample, *last_sample_ + 1s);
  TopologySample before = begins ? TopologySample{} : written_;
  std::vector<LogEntry> news;
  const auto note = [&news](UnixTime at, const auto& what) {
    news.emplace_back(LogEntry{at}).news = what;
  };
  for (const auto& [name, shard] : state.shards) {
    const auto earlier = before.shards.extract(name);
    if (earlier.empty() || earlier.mapped() != shard) note(first, shard);
  }
  for (const auto& shard : before.shards) {
    const auto lost = state.cut_short.find(shard.first);
    note(first, ShardGone{shard.first, lost != state.cut_short.end() ? std::optional{lost->second}
                                                                     : std::nullopt});
  }
  if (state.assigned != before.assigned) note(first, SlotsAssigned{state.assigned});
  if (first < sample && !before.arrived.sample) note(first, before.arrived = {last_sample_});
  if (state.arrived != before.arrived) note(sample, state.arrived);
  return news;
}

void LogWriter::append(UnixTime sample, const TopologySample& state) {
  if (maintenance_.tend(*archive_)) needs_new_generation_ = true;
  const bool has_stepped = archive_->record_any_step() != Duration{};
  // The clock has stepped back since that sample, which would put the log's end in the future.
  if (sample + 500ms > archive_->now()) return last_sample_.reset();
  const bool begins = has_stepped || !last_sample_ || sample < *last_sample_ ||
                      sample - *last_sample_ > kLatestSample;
  std::vector<LogEntry> news = news_of(sample, state, begins);
  log_.update([&](ClusterLog& log) {
    if (begins) news.insert(news.begin(), {sample, SamplesBegin{log.last()}});
    for (const LogEntry& entry : news) log.add(entry);
    log.reach(sample);
  });
  written_ = state;
  last_sample_ = sample;
  const Instant through = sample + 999ms;
  if (needs_new_generation_) {
    write_base(sample, true);
  } else if (news.empty()) {
    archive_->note_idle(through);
  } else {
    archive_->open_batch(Db{0}, sample);

    for (const LogEntry& entry : news) archive_->stage(encode_log_entry(entry));

    archive_->commit("", through);
  }
  if (archive_->size() >
      2 * archive_->size_of(*archive_->directory().manifest().base) + kLogGrowth) {
    write_base(sample, false);
  }
}

void LogWriter::write_base(UnixTime sample, bool follows_break) {
  std::string bytes;
  log_.update([&](ClusterLog& log) {
    if (keep_) log.forget_before(second_of(sample - *keep_));
    for (const LogEntry& entry : log.entries()) bytes += encode_log_entry(entry);
  });
  NewBase base{archive_->directory()};
  base.append(bytes);
  if (follows_break) {
    archive_->begin_generation(base, Crc64{}.add(bytes), sample, BreakReason::damaged);
  } else {
    archive_->adopt_base(base, Crc64{}.add(bytes), archive_->rotate());
  }
  archive_->commit("", sample + 999ms);
  needs_new_generation_ = false;
}

}  // namespace aofkit
