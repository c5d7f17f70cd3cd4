#include "tools/aofd/health.h"

#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/archive/writer/skew_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

// A disk that hangs reports no error.
constexpr Duration kStalledAfter = 30s;
// A server that starts or stops is without its AOF for a moment.
constexpr Duration kLongestWithoutAof = 1s;
constexpr Duration kLossReportedFor = 24h;

/// With `--redis` the server says which of these it is.
bool runs_without_its_aof(const DaemonStatus& status) {
  return !status.server && status.directory.unwritten_for >= kLongestWithoutAof;
}

std::string stale_source(const DaemonStatus& status) {
  if (status.server && status.server->doubt) return status.server->doubt->reason;
  if (status.directory.is_server_stopped) return "its process is stopped by a signal";
  if (runs_without_its_aof(status)) {
    return "it runs, and no write reaches a listed file: it is loading, has AOF switched off, or "
           "its first rewrite has not finished";
  }
  return status.archive ? status.archive->doubt : "";
}

void add(std::vector<std::string>& problems, std::string_view subject, const std::string& problem) {
  if (!problem.empty()) problems.push_back(std::string{subject} + ": " + problem);
}

/// The store's own lag is counted from the archive, which may have been behind until just now.
bool lacks_backlog(const DaemonStatus& status) {
  const auto& archived = status.archive->last_success;
  const auto& stored = status.store->holds_until;
  return archived && (!stored || archived->uptime - *stored > status.store_max_lag);
}

/// Each shard may be within its lag, and the last second that all have still lie before a long gap.
bool lacks_shared_second(const DaemonStatus& status) {
  if (status.shards.empty() || !status.contents || status.contents->restorable.empty()) {
    return false;
  }
  const TimeSet& archived = status.contents->restorable;
  const TimeSet& stored = status.store->times.restorable;
  // Just after such a gap, the archives' shared window has not resumed either.
  UnixTime reached = second_of(status.now.now);
  for (const ShardStatus& shard : status.shards) {
    if (shard.own && shard.own->contents && shard.standing.record.may_hold_keys()) {
      reached = std::min(reached, shard.own->contents->newest.value_or(reached));
    }
  }
  // A store gets a second only with the start of the next.
  return reached - (stored.empty() ? archived.front().from : stored.back().to) >
         status.store_max_lag + 2s;
}

/// A new generation puts the damage in the one before out of a restore's way.
bool is_in_the_way(const DrillFault& fault, const DaemonStatus& status) {
  const auto shard = std::ranges::find(status.shards, fault.shard, [](const ShardStatus& each) {
    return each.standing.record.name;
  });
  const bool is_of_shard = shard != status.shards.end() && shard->own;
  // The whole cluster's timeline is that of its log.
  if (!is_of_shard && is_shard_name(fault.shard)) return false;
  const auto& contents = is_of_shard ? shard->own->contents : status.contents;
  return fault.is_of_newest && contents && !contents->timeline.empty() &&
         contents->timeline.back().file == fault.generation;
}

std::vector<std::string> drill_faults_in(const DaemonStatus& status, bool in_the_way) {
  std::vector<std::string> found;
  if (!status.drill || !status.drill->last) return found;
  for (const DrillFault& fault : status.drill->last->faults) {
    if (!fault.is_of_age() && is_in_the_way(fault, status) == in_the_way) {
      add(found, "drill", fault.text);
    }
  }
  return found;
}

using FindProblems = std::vector<std::string> (*)(const DaemonStatus&);

/// A shard without slots has no data to lose.
void add_of_shards(std::vector<std::string>& problems, const DaemonStatus& status,
                   FindProblems find) {
  for (const ShardStatus& shard : status.shards) {
    if (!shard.own || !shard.standing.record.may_hold_keys()) continue;
    for (const std::string& problem : find(*shard.own)) {
      add(problems, shard.standing.record.name, problem);
    }
  }
}

void add_of_cluster(std::vector<std::string>& problems, const DaemonStatus& status) {
  for (const ShardStatus& shard : status.shards) {
    // A primary that is away is named once.
    const bool is_named = shard.own && !shard.own->archive->problem.empty();
    if (shard.standing.record.may_hold_keys() && !is_named) {
      add(problems, shard.standing.record.name, shard.standing.problem);
    }
  }
  add_of_shards(problems, status, archive_problems_in);
  const auto newest = status.contents ? status.contents->newest : std::nullopt;
  const bool has_resumed =
      newest >= second_of(status.now.now - (status.now.uptime - status.started.uptime));
  const bool is_idle_share = status.shards.empty();
  if (problems.empty() && !is_idle_share &&
      (!has_resumed || *newest + kStalledAfter < status.now.now)) {
    add(problems, "archive", "no recent second can be restored for all shards");
  }
}

/// They make aofd no less healthy, since the server goes on writing.
std::vector<std::string> stuck_rewrites_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  const RewriteStatus& rewrite = status.rewrite;
  if (!status.cluster && rewrite.consecutive_failures > 0) {
    add(found, "rewrites",
        fmt::format(
            "{} failed in a row{}", rewrite.consecutive_failures,
            rewrite.last_failure.empty() ? "" : ": " + without_quotations(rewrite.last_failure)));
  }
  if (rewrite.lacks_room) add(found, "rewrites", "one is due, and the disk has no room for it");
  return found;
}

}  // namespace

std::vector<std::string> rewrite_problems_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  add(found, "directory", status.directory.problem);
  if (status.server) add(found, "server", status.server->problem);
  // Under --replicaof, the directory is the archive.
  if (status.archive && status.archive->is_connected) {
    add(found, "archive", status.archive->problem);
  } else if (runs_without_its_aof(status) || status.directory.is_server_stopped ||
             (status.server && status.server->misses_writes)) {
    add(found, "source", stale_source(status));
  }
  std::ranges::move(stuck_rewrites_in(status), std::back_inserter(found));
  add_of_shards(found, status, rewrite_problems_in);
  return found;
}

std::vector<std::string> archive_problems_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  if (status.archive) add(found, "archive", status.archive->problem);
  add(found, "source", stale_source(status));
  if (!status.archive) return found;
  if (status.archive->problem.empty() && status.archive_lag() > kStalledAfter) {
    add(found, "archive", "it is more than 30s behind");
  }
  if (!status.contents) {
    if (status.archive->problem.empty()) {
      add(found, "archive",
          "it cannot be read" +
              (status.why_no_contents.empty() ? "" : ": " + status.why_no_contents));
    }
    return found;
  }
  if (status.contents->is_condemned) {
    add(found, "archive", "its current generation is damaged, and waits for a new base");
  }
  if (status.contents->loads == Loading::never) {
    add(found, "archive",
        "the server has saved a base that it cannot load; aofctl check --target names the key");
  }
  if (status.contents->is_suspended && stale_source(status).empty()) {
    add(found, "archive",
        "its restorable window has stopped, until the source is known to be sound");
  }
  if (status.contents->repeats_seconds) {
    add(found, "archive",
        "the clock has stepped back, and shows seconds that it has shown before; until it is past "
        "them, restore cannot go by time");
  }
  if (status.cluster) add_of_cluster(found, status);
  return found;
}

std::vector<std::string> store_problems_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  if (!status.store) return found;
  const std::string& misread = status.store->misread;
  const std::string& problem = status.store->problem;
  if (status.store_lag() > status.store_max_lag) {
    const std::string& cause = problem.empty() ? misread : problem;
    add(found, "store",
        "it is more than " + format_duration(status.store_max_lag) + " behind" +
            (cause.empty() ? "" : ": " + cause));
  } else if (status.store->is_refused || (!problem.empty() && !status.store->looked_at)) {
    add(found, "store", problem);
  } else if (!misread.empty()) {
    add(found, "store", misread);
  } else if (lacks_backlog(status)) {
    add(found, "store", "it does not have yet what the archive has just caught up on");
  }
  add_of_shards(found, status, store_problems_in);
  if (found.empty() && lacks_shared_second(status)) {
    add(found, "store", "it has no recent second for all shards");
  }
  return found;
}

std::vector<std::string> problems_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  add(found, "directory", status.directory.problem);
  for (const ShardStatus& shard : status.shards) {
    if (shard.own && shard.own->directory.view && !shard.own->directory.view->parts.empty()) {
      add(found, shard.standing.record.name, shard.own->directory.problem);
    }
  }
  if (status.server) add(found, "server", status.server->problem);
  for (std::string& problem : archive_problems_in(status)) found.push_back(std::move(problem));
  for (std::string& problem : store_problems_in(status)) found.push_back(std::move(problem));
  for (std::string& problem : drill_faults_in(status, true)) found.push_back(std::move(problem));
  return found;
}

std::vector<std::string> old_damage_in(const DaemonStatus& status) {
  return drill_faults_in(status, false);
}

std::vector<std::string> problems_of_shard(const ShardStatus& shard) {
  // What is wrong with the shard itself comes before what it shares with all.
  std::vector<std::string> found;
  if (!shard.standing.problem.empty()) found.push_back(shard.standing.problem);
  if (shard.own) std::ranges::move(problems_in(*shard.own), std::back_inserter(found));
  return found;
}

namespace {

std::vector<std::string> own_warnings_in(const DaemonStatus& status) {
  std::vector<std::string> found = status.warnings;
  add_of_shards(found, status, own_warnings_in);
  std::ranges::move(stuck_rewrites_in(status), std::back_inserter(found));
  add(found, "rewrites", status.rewrite.warning);
  if (status.archive) {
    for (const std::string& warning : status.archive->warnings) add(found, "archive", warning);
  }
  if (status.contents && status.contents->loads == Loading::once_mended) {
    add(found, "archive",
        "the server has saved a base that it cannot load; a restore mends it, and aofctl check "
        "--target names the key");
  }
  if (status.archive_created) found.emplace_back("this aofd created its archive");
  if (status.drill) add(found, "the last drill broke off", status.drill->failure);
  if (status.drill && status.drill->last) {
    for (const std::string& skipped : status.drill->last->skipped) {
      found.push_back("the last drill left out " + skipped);
    }
    for (const std::string& warning : status.drill->last->warnings) add(found, "drill", warning);
    for (const DrillFault& fault : status.drill->last->faults) {
      if (fault.is_of_age()) add(found, "drill", fault.text);
    }
  }
  if (status.archive && status.archive->clock_skew &&
      is_worth_a_warning(*status.archive->clock_skew)) {
    found.push_back(describe_skew(*status.archive->clock_skew));
  }
  if (!status.store) return found;
  if (store_problems_in(status).empty()) add(found, "store", status.store->problem);
  if (status.store->has_rival) add(found, "store", "another aofd is also shipping to it");
  for (const std::string& warning : status.store->warnings.all()) add(found, "store", warning);
  if (status.store->is_crowded) {
    add(found, "store",
        "it has over half of the objects that a restore can list; set --store-keep");
  }
  return found;
}

}  // namespace

std::string describe_recent_loss(const DaemonStatus& status) {
  if (!status.contents || status.contents->restorable.empty()) return {};
  const TimeSet& window = status.contents->restorable;
  const TimeRange lately{
      std::max(window.front().from, second_of(status.now.now - kLossReportedFor)),
      window.back().to};
  TimeSet lost = without(time_set_of({lately}), united(window, status.contents->damaged));
  if (status.store) lost = without(lost, status.store->times.restorable);
  if (lost.empty()) return {};
  Duration sum{};
  for (const TimeRange& range : lost) sum += range.to - range.from + 1s;
  return fmt::format("{} of the last day cannot be restored, in {}; the last is {}",
                     format_duration(sum), counted(lost.size(), "gap"), format_range(lost.back()));
}

std::vector<std::string> warnings_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  if (const std::string lost = describe_recent_loss(status); !lost.empty()) found.push_back(lost);
  std::ranges::move(own_warnings_in(status), std::back_inserter(found));
  return found;
}

}  // namespace aofkit::cli
