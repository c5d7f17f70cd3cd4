#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/cluster/backup/cluster_capture.h>
#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/archive/cluster/watch/cluster_watch.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/core/escape.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// Room for a failover, or for a first fork that a server delays.
constexpr Duration kLongestStandstill = 1min;
constexpr int kMostErrorsOfAShard = 8;

void run_and_log(ArchiveSource& source, const std::stop_token& stop, const Log& log) {
  try {
    source.run(stop);
  } catch (const std::exception& error) {
    log(LogLevel::error, printable(error.what()));
  }
}

class BareKeepers final : public ShardKeepers {
 public:
  explicit BareKeepers(FileSystem& files) : files_(files) {}

  void start(const std::string& name, const ReplicaOptions& replica,
             const ArchiveOptions& archive) override {
    const std::shared_ptr<ArchiveSource> source = make_replica_source(files_, replica, archive);
    std::jthread thread{[source, log = archive.log](const std::stop_token& stop) {
      run_and_log(*source, stop, log);
    }};
    threads_.update([&](auto& threads) { threads[name] = std::move(thread); });
  }

  void stop(const std::string& name) override {
    std::jthread thread;
    threads_.update([&](auto& threads) { thread = std::move(threads[name]); });
  }

 private:
  FileSystem& files_;
  Guarded<std::map<std::string, std::jthread>> threads_;
};

/// What has gone wrong so far.
struct Failures {
  std::map<std::string, int> counts;  // By what a message starts with, which is its shard's name.
  int most = 0;
  std::string last;
};

ByteCount bytes_under(FileSystem& files, const Path& path) {
  const FileInfo info = files.info(path).value_or(FileInfo{});
  if (info.kind != FileKind::folder) return info.size;
  ByteCount total = 0;
  for (const std::string& name : files.list(path)) total += bytes_under(files, path / name);
  return total;
}

/// How many shards have a base, and how much has come for the others.
std::pair<std::size_t, ByteCount> headway_of(FileSystem& files, const Path& dir,
                                             const ClusterHistory& history) {
  std::pair<std::size_t, ByteCount> headway;
  for (const auto& [name, times] : history.shards) {
    if (times.stream_ends.empty()) {
      headway.second += bytes_under(files, dir / name);
    } else {
      ++headway.first;
    }
  }
  return headway;
}

}  // namespace

UnixTime capture_cluster(FileSystem& files, const Endpoint& node, const Path& dir,
                         const Progress& progress) {
  require_cluster_node(node);
  Guarded<Failures> failures;
  ClusterOptions options{
      .dir = dir,
      .replica = {.primary = node},
      .archive = {.location = location_in(dir / Share{}.log_name()), .fsync = FsyncPolicy::no}};
  options.replica.rewrite = shared_policy({.trigger = {.percentage = 0}});
  options.archive.log = [&failures](LogLevel level, const std::string& text) {
    if (level != LogLevel::error) return;
    failures.update([&text](Failures& all) {
      all.most = std::max(all.most, ++all.counts[text.substr(0, text.find(' '))]);
      all.last = text;
    });
  };
  BareKeepers keepers{files};
  ClusterWatch watch{files, options, keepers};
  const std::jthread watching{
      [&](const std::stop_token& stop) { run_and_log(watch, stop, options.archive.log); }};
  const HistoryReader source = open_history(files, dir.string());
  std::pair<std::size_t, ByteCount> headway;
  for (Duration standstill{};; standstill += 250ms) {
    std::this_thread::sleep_for(250ms);
    const ClusterHistory history = ClusterHistory::read(source);
    if (progress) progress(bytes_under(files, dir), 0);
    if (!history.window.restorable.empty()) {
      const UnixTime second = history.window.restorable.back().to;
      if (can_settle(history, second)) return second;
    }
    if (const auto now = headway_of(files, dir, history); std::exchange(headway, now) != now) {
      standstill = {};
    }
    const Failures seen = failures.get();
    if (standstill < kLongestStandstill && seen.most < kMostErrorsOfAShard &&
        !refuses_replication(seen.last)) {
      continue;
    }
    const std::string cause =
        history.last_sample() ? history.why_not(*history.last_sample()) : watch.status().problem;
    throw Error(ErrorKind::failed, "no copy of the whole cluster could be made: " +
                                       (seen.last.empty() ? cause : seen.last));
  }
}

}  // namespace aofkit
