#include <array>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/cluster/watch/cluster_watch.h>
#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// Into the second after the sample's own, well before whose end the answer must be known.
constexpr Duration kStreamsAwaitedUntil = 700ms;

/// No reader sees it there, and so none sees half of it.
Path while_removed(const Path& dir, const std::string& shard) {
  return dir / (".removing-" + shard);
}

TopologySample last_state_in(LogWriter& writer) {
  TopologySample state;
  writer.read([&state](const ClusterLog& log) { state = log.state_at(UnixTime::max()); });
  return state;
}

ArchiveOptions options_of_log(FileSystem& files, const ClusterOptions& cluster) {
  if (is_folder(files, cluster.dir) && cluster_logs_in(files, cluster.dir).empty() &&
      View::pin(files, locate(files, cluster.dir)).layout != Layout::empty) {
    throw Error(ErrorKind::refused, "holds the files of a single server",
                {.file = cluster.dir, .advice = "give a cluster's archive a folder of its own"});
  }
  ArchiveOptions options = cluster.archive;
  options.retention.keep_size.reset();
  return options;
}

}  // namespace

ClusterWatch::ClusterWatch(FileSystem& files, ClusterOptions options, ShardKeepers& keepers)
    : files_(files),
      options_(std::move(options)),
      keepers_(keepers),
      log_(files, options_of_log(files, options_), options_.remembers),
      survey_(options_.replica.primary, options_.share, last_state_in(log_),
              *options_.archive.clock) {}

void ClusterWatch::run(const std::stop_token& stop) {
  const Clock& clock = *options_.archive.clock;
  log_.start();
  const auto stop_all = [this] {
    while (!kept_.empty()) stop_shard(std::string{kept_.begin()->first});
    stopping_.clear();
  };
  try {
    while (!stop.stop_requested()) {
      const UnixTime running = second_of(clock.now());
      sample(running - 1s, Sample::next);
      while (!stop.stop_requested() && second_of(clock.now()) == running) {
        sleep_unless_stopped(stop, std::clamp<Duration>(running + 1s - clock.now(), 1ms, 1s));
      }
    }
  } catch (...) {
    stop_all();
    throw;
  }
  stop_all();
  // So that the log covers the last write of every shard.
  sample(second_of(clock.now()), Sample::last);
  log_.sync();
}

void ClusterWatch::sample(UnixTime second, Sample kind) {
  auto state = survey_.sample(second);
  if (!state) return note_outcome(survey_.problem());
  state->arrived = kind == Sample::next ? await_streams(second, *state) : StreamsArrived{arrived_};
  if (kind == Sample::next) keep_shards(*state);
  try {
    log_.write(second, *state);
    note_outcome(survey_.problem());
    if (kind == Sample::next) remove_departed();
  } catch (const Error& error) {
    note_outcome(error.what());
  }
}

StreamsArrived ClusterWatch::await_streams(UnixTime second, const TopologySample& state) {
  const Clock& clock = *options_.archive.clock;
  const Instant began = clock.now();
  for (;;) {
    const UnixTime reached = std::min(survey_.arrived(), second);
    // What is found after that second has ended may have been stamped with the next.
    if (second_of(clock.now()) != second + 1s) return {arrived_ = std::min(arrived_, second - 1s)};
    arrived_ = reached;
    if (reached == second) return {};
    const bool is_starting = kept_.size() < state.shards.size();
    if (is_starting || clock.now() < began || clock.now() >= second + 1s + kStreamsAwaitedUntil) {
      return {reached};
    }
    std::this_thread::sleep_for(20ms);
  }
}

void ClusterWatch::keep_shards(const TopologySample& state) {
  std::erase_if(stopping_, [](const auto& each) {
    return each.second.wait_for(0s) == std::future_status::ready;
  });
  for (const auto& [name, board] : std::map{kept_}) {
    const bool has_left = !state.shards.contains(name);
    // One that left and came back within a sample has a new board.
    if (!has_left && survey_.shard(name).board() == board) continue;
    if (has_left) {
      options_.archive.log(LogLevel::info, name + " has left the cluster; its archive stays");
    }
    stop_shard(name);
  }
  kept_count_ = std::max<std::size_t>(state.shards.size(), 1);
  std::vector<ShardStanding> standings;
  for (const auto& [name, record] : state.shards) {
    if (!kept_.contains(name) && !stopping_.contains(name)) start_shard(name);
    standings.push_back(
        {record, kept_.contains(name) ? survey_.shard(name).problem() : start_failures_[name]});
  }
  standings_.update([&standings](auto& kept) { kept = std::move(standings); });
}

void ClusterWatch::start_shard(const std::string& name) {
  ReplicaOptions replica = options_.replica;
  replica.board = survey_.shard(name).board();
  replica.full_syncs = &full_syncs_;

  ArchiveOptions archive = options_.archive;
  archive.location = location_in(options_.dir / name);
  archive.may_create = archive.was_there = true;
  archive.is_volume_there = [this] {
    return files_.info(options_.archive.location.manifest).has_value();
  };
  archive.is_of_a_shard = true;
  archive.wakes_seldom = true;
  archive.is_shipped = nullptr;
  archive.size_sharers = [this] { return kept_count_.load(); };
  archive.log = [name, log = options_.archive.log](LogLevel level, const std::string& text) {
    log(level, name + ": " + text);
  };
  try {
    keepers_.start(name, replica, archive);
    kept_[name] = replica.board;
    start_failures_.erase(name);
  } catch (const Error& error) {
    if (std::exchange(start_failures_[name], error.what()) != error.what()) {
      archive.log(LogLevel::error, error.what());
    }
  }
}

void ClusterWatch::stop_shard(const std::string& name) {
  stopping_[name] = std::async(std::launch::async, [this, name] { keepers_.stop(name); });
  kept_.erase(name);
}

/// An archive's own retention never drops its last generation.
void ClusterWatch::remove_departed() {
  const Clock& clock = *options_.archive.clock;
  const auto& keep = options_.archive.retention.keep;
  if (!keep || clock.uptime() < next_removal_) return;
  next_removal_ = clock.uptime() + std::min<Duration>(*keep / 10, 1h);
  std::vector<std::string> expired;
  log_.read([&](const ClusterLog& log) {
    const ClusterTimes times{{&log}};
    const TopologySample state = log.state_at(UnixTime::max());
    // Only seconds that aofd has watched count, so that no step of the clock can age a shard.
    for (const auto& [name, needed] : times.needed()) {
      Duration since{};
      for (const TimeRange& range : without(
               times.sampled(), {{UnixTime{}, needed.empty() ? UnixTime{} : needed.back().to}})) {
        since += range.to - range.from;
      }
      // The cluster that goes on without it is its successor.
      const std::array facts{GenerationFacts{.needed_until = clock.now() - since},
                             GenerationFacts{.loads = true}};
      if (!state.shards.contains(name) && !kept_.contains(name) && !stopping_.contains(name) &&
          !plan_retention(facts, {keep}, Dropping::any, clock.now()).reasons.front()) {
        expired.push_back(name);
      }
    }
  });
  for (const std::string& name : expired) {
    if (!is_folder(files_, options_.dir / name) &&
        !is_folder(files_, while_removed(options_.dir, name))) {
      continue;
    }
    stopping_[name] = std::async(std::launch::async, [this, name] { remove_once_shipped(name); });
  }
}

void ClusterWatch::remove_once_shipped(const std::string& name) {
  const Log& log = options_.archive.log;
  try {
    const Path hidden = while_removed(options_.dir, name);
    remove_tree(files_, hidden);
    if (!is_folder(files_, options_.dir / name)) return;
    if (!keepers_.ship_rest(name)) {
      return log(
          LogLevel::warning,
          fmt::format("the archive of {} stays past --keep, since the store lacks some of it",
                      name));
    }
    const auto lock = lock_folder(files_, options_.dir / name);
    files_.rename(options_.dir / name, hidden, IfExists::fail);
    files_.sync_folder(options_.dir);
    remove_tree(files_, hidden);
    log(LogLevel::info,
        fmt::format("removed the archive of {}, which left before the window of --keep", name));
  } catch (const Error& error) {
    log(LogLevel::warning, error.what());
  }
}

void ClusterWatch::note_outcome(const std::string& problem) {
  const Clock& clock = *options_.archive.clock;
  if (!problem.empty() && problem != status().problem) {
    options_.archive.log(LogLevel::error, problem);
  }
  status_.update([&](ArchiveStatus& status) {
    status.problem = problem;
    if (!problem.empty() || arrived_ == UnixTime{}) return;
    const ClockReading now = read_clocks(clock);
    const Duration behind = std::max<Duration>(now.now - (arrived_ + 1s), {});
    status.last_success = {now.now - behind, now.uptime - behind};
  });
}

SharedWindow ClusterWatch::window(const ShardTimesByName& shards, UnixTime last_sample) {
  ClusterLog copy;
  log_.read([&](const ClusterLog& log) { copy = log.up_to(last_sample); });
  return ClusterTimes{{&copy}}.window(shards);
}

std::vector<std::string> ClusterWatch::shard_names() {
  std::vector<std::string> names;
  log_.read([&names](const ClusterLog& log) {
    const ClusterTimes times{{&log}};
    for (const auto& shard : times.needed()) names.push_back(shard.first);
  });
  return names;
}

}  // namespace aofkit
