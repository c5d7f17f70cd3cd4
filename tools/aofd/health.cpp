#include "tools/aofd/health.h"

#include <aofkit/archive/writer/skew_warning.h>
#include <aofkit/core/quantities.h>

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

// A disk that hangs reports no error.
constexpr Duration kStalledAfter = 30s;
// A server that starts or stops is without its AOF for a moment.
constexpr Duration kLongestWithoutAof = 1s;

/// With `--redis` the server says which of these it is.
bool runs_without_its_aof(const DaemonStatus& status) {
  return !status.server && status.directory.unwritten_for >= kLongestWithoutAof;
}

std::string stale_source(const DaemonStatus& status) {
  if (status.server && status.server->doubt) return status.server->doubt->reason;
  if (runs_without_its_aof(status)) {
    return "it runs, and no write reaches a listed file: it is loading, has AOF switched off, or "
           "its first rewrite has not finished";
  }
  return status.archive ? status.archive->doubt : "";
}

void add(std::vector<std::string>& problems, std::string_view subject, const std::string& problem) {
  if (!problem.empty()) problems.push_back(std::string{subject} + ": " + problem);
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
    if (is_in_the_way(fault, status) == in_the_way) add(found, "drill", fault.text);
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

}  // namespace

std::vector<std::string> archive_problems_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  add(found, "source", stale_source(status));
  if (!status.archive) return found;
  add(found, "archive", status.archive->problem);
  if (status.archive->problem.empty() && status.archive_lag() > kStalledAfter) {
    add(found, "archive", "it is more than 30s behind");
  }
  if (!status.contents) {
    if (status.archive->problem.empty()) add(found, "archive", "it cannot be read");
    return found;
  }
  if (status.contents->is_condemned) {
    add(found, "archive", "its current generation is damaged, and waits for a new base");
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
  const std::string& problem = status.store->problem;
  if (status.store_lag() > status.store_max_lag) {
    add(found, "store",
        "it is more than " + format_duration(status.store_max_lag) + " behind" +
            (problem.empty() ? "" : ": " + problem));
  } else if (status.store->is_refused) {
    add(found, "store", problem);
  }
  add_of_shards(found, status, store_problems_in);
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
  std::vector<std::string> found = shard.own ? problems_in(*shard.own) : std::vector<std::string>{};
  if (!shard.standing.problem.empty()) found.push_back(shard.standing.problem);
  return found;
}

std::vector<std::string> warnings_in(const DaemonStatus& status) {
  std::vector<std::string> found;
  add_of_shards(found, status, warnings_in);
  if (status.archive_created) found.emplace_back("this aofd created its archive");
  if (status.drill && status.drill->last) {
    for (const std::string& skipped : status.drill->last->skipped) {
      found.push_back("the last drill left out " + skipped);
    }
    for (const std::string& warning : status.drill->last->warnings) add(found, "drill", warning);
  }
  if (status.archive && status.archive->clock_skew &&
      is_worth_a_warning(*status.archive->clock_skew)) {
    found.push_back(describe_skew(*status.archive->clock_skew));
  }
  if (!status.store) return found;
  if (store_problems_in(status).empty()) add(found, "store", status.store->problem);
  if (status.store->has_rival) add(found, "store", "another aofd is also shipping to it");
  add(found, "store", status.store->undeletable);
  if (status.store->is_crowded) {
    add(found, "store",
        "it has over half of the objects that a restore can list; set --store-keep");
  }
  return found;
}

}  // namespace aofkit::cli
