#include "tools/aofd/health.h"

#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/archive/writer/skew_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;
using Kind = Problem::Kind;

// A disk that hangs reports no error.
constexpr Duration kStalledAfter = 30s;
// A server that starts or stops is without its AOF for a moment.
constexpr Duration kLongestWithoutAof = 1s;
constexpr Duration kLossReportedFor = 24h;

/// The words before the detail.
std::string_view wording_of(Kind kind) {
  switch (kind) {
    case Kind::directory: return "directory: ";
    case Kind::server: return "server: ";
    case Kind::source: return "source: ";
    case Kind::archive: return "archive: ";
    case Kind::store: return "store: ";
    case Kind::drill: return "drill: ";
    case Kind::rewrites:
    case Kind::rewrites_fail: return "rewrites: ";
    case Kind::stale_status:
      return "aofd: it could not read its directories in time, as when a disk hangs, so the rest "
             "of this status is old";
    case Kind::not_running: return "aofd: it is not working for this server: ";
    case Kind::server_is_stopped: return "source: its process is stopped by a signal";
    case Kind::server_logs_nothing:
      return "source: it runs, and no write reaches a listed file: it is loading, has AOF switched "
             "off, or its first rewrite has not finished";
    case Kind::archive_is_behind: return "archive: it is more than 30s behind";
    case Kind::archive_is_unreadable: return "archive: it cannot be read";
    case Kind::generation_is_damaged:
      return "archive: its current generation is damaged, and waits for a new base";
    case Kind::base_never_loads:
      return "archive: the server has saved a base that it cannot load; aofctl check --target "
             "names the key";
    case Kind::base_needs_mending:
      return "archive: the server has saved a base that it cannot load; a restore mends it, and "
             "aofctl check --target names the key";
    case Kind::window_has_stopped:
      return "archive: its restorable window has stopped, until the source is known to be sound";
    case Kind::clock_repeats_seconds:
      return "archive: the clock has stepped back, and shows seconds that it has shown before; "
             "until it is past them, restore cannot go by time";
    case Kind::no_shared_second: return "archive: no recent second can be restored for all shards";
    case Kind::archive_was_created: return "this aofd created its archive";
    case Kind::store_is_behind: return "store: it is more than ";
    case Kind::store_lacks_backlog:
      return "store: it does not have yet what the archive has just caught up on";
    case Kind::store_lacks_shared_second: return "store: it has no recent second for all shards";
    case Kind::store_has_rival: return "store: another aofd is also shipping to it";
    case Kind::store_is_crowded:
      return "store: it has over half of the objects that a restore can list; set --store-keep";
    case Kind::no_room_for_rewrite: return "rewrites: one is due, and the disk has no room for it";
    case Kind::drill_broke_off: return "the last drill broke off: ";
    case Kind::drill_left_out: return "the last drill left out ";
    case Kind::seconds_are_lost:
    case Kind::shard:
    case Kind::other: break;
  }
  return "";
}

/// A thread reports an empty text while all is well.
void add(Problems& found, Kind kind, const std::string& report, const std::string& shard = {}) {
  if (!report.empty()) found.push_back({kind, report, shard});
}

void add_if(Problems& found, bool is_so, Kind kind) {
  if (is_so) found.push_back({kind});
}

void add_all(Problems& found, const Problems& more) {
  found.insert(found.end(), more.begin(), more.end());
}

std::string after_colon(const std::string& cause) { return cause.empty() ? "" : ": " + cause; }

/// Why the source may lack writes. With `--redis`, the server says which of these it is.
std::optional<Problem> stale_source(const DaemonStatus& status) {
  if (status.server && status.server->doubt) return {{Kind::source, status.server->doubt->reason}};
  if (status.directory.is_server_stopped) return {{Kind::server_is_stopped}};
  if (!status.server && status.directory.unwritten_for >= kLongestWithoutAof) {
    return {{Kind::server_logs_nothing}};
  }
  if (status.archive && !status.archive->doubt.empty()) {
    return {{Kind::source, status.archive->doubt}};
  }
  return std::nullopt;
}

/// The store's own lag is counted from the archive, which may have been behind until just now.
bool lacks_backlog(const DaemonStatus& status, const StoreStatus& store) {
  const auto& archived = status.archive->last_success;
  const auto& stored = store.holds_until;
  return archived && (!stored || archived->uptime - *stored > status.store_max_lag);
}

/// Each shard may be within its lag, and the last second that all have still lie before a long gap.
bool lacks_shared_second(const DaemonStatus& status, const StoreStatus& store) {
  if (status.shards.empty() || !status.contents || status.contents->restorable.empty()) {
    return false;
  }
  const TimeSet& archived = status.contents->restorable;
  const TimeSet& stored = store.times.restorable;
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

Problems drill_faults_in(const DaemonStatus& status, bool in_the_way) {
  Problems found;
  if (!status.drill || !status.drill->last) return found;
  for (const DrillFault& fault : status.drill->last->faults) {
    if (!fault.is_of_age() && is_in_the_way(fault, status) == in_the_way) {
      add(found, Kind::drill, fault.text);
    }
  }
  return found;
}

/// A shard without slots has no data to lose.
void add_of_shards(Problems& found, const DaemonStatus& status,
                   const std::function<Problems(const DaemonStatus&)>& find) {
  for (const ShardStatus& shard : status.shards) {
    if (!shard.own || !shard.standing.record.may_hold_keys()) continue;
    for (const Problem& problem : find(*shard.own)) {
      found.push_back({problem.kind, problem.detail, shard.standing.record.name, problem.store});
    }
  }
}

void add_of_cluster(Problems& found, const DaemonStatus& status) {
  for (const ShardStatus& shard : status.shards) {
    // A primary that is away is named once.
    const bool is_named = shard.own && !shard.own->archive->problem.empty();
    if (shard.standing.record.may_hold_keys() && !is_named) {
      add(found, Kind::shard, shard.standing.problem, shard.standing.record.name);
    }
  }
  add_of_shards(found, status, archive_problems_in);
  const auto newest = status.contents ? status.contents->newest : std::nullopt;
  const bool has_resumed =
      newest >= second_of(status.now.now - (status.now.uptime - status.started.uptime));
  const bool is_idle_share = status.shards.empty();
  add_if(
      found,
      found.empty() && !is_idle_share && (!has_resumed || *newest + kStalledAfter < status.now.now),
      Kind::no_shared_second);
}

/// They make aofd no less healthy, since the server goes on writing.
void add_stuck_rewrites(Problems& found, const DaemonStatus& status) {
  const RewriteStatus& rewrite = status.rewrite;
  if (!status.cluster && rewrite.consecutive_failures > 0) {
    add(found, Kind::rewrites_fail,
        fmt::format("{} failed in a row{}", rewrite.consecutive_failures,
                    after_colon(without_quotations(rewrite.last_failure))));
  }
  add_if(found, rewrite.lacks_room, Kind::no_room_for_rewrite);
}

void add_drill_warnings(Problems& found, const DrillStatus& drill) {
  add(found, Kind::drill_broke_off, drill.failure);
  if (!drill.last) return;
  for (const std::string& skipped : drill.last->skipped) add(found, Kind::drill_left_out, skipped);
  for (const std::string& warning : drill.last->warnings) add(found, Kind::drill, warning);
  for (const DrillFault& fault : drill.last->faults) {
    if (fault.is_of_age()) add(found, Kind::drill, fault.text);
  }
}

Problems naming_store(Problems found, const DaemonStatus& status, const StoreStatus& store) {
  for (Problem& problem : found) {
    if (status.stores.size() > 1) problem.store = fmt::format("{}", Path{store.url});
  }
  return found;
}

Problems own_warnings_in(const DaemonStatus& status) {
  Problems found;
  for (const std::string& warning : status.warnings) add(found, Kind::other, warning);
  add_of_shards(found, status, own_warnings_in);
  add_stuck_rewrites(found, status);
  add(found, Kind::rewrites, status.rewrite.warning);
  if (status.archive) {
    for (const std::string& warning : status.archive->warnings) add(found, Kind::archive, warning);
  }
  add_if(found, status.contents && status.contents->loads == Loading::once_mended,
         Kind::base_needs_mending);
  add_if(found, status.archive_created.has_value(), Kind::archive_was_created);
  if (status.drill) add_drill_warnings(found, *status.drill);
  if (status.archive && status.archive->clock_skew &&
      is_worth_a_warning(*status.archive->clock_skew)) {
    add(found, Kind::other, describe_skew(*status.archive->clock_skew));
  }
  for (std::size_t index = 0; index < status.stores.size(); ++index) {
    const StoreStatus& store = status.stores[index];
    Problems own;
    if (problems_of_store(status, index).empty()) add(own, Kind::store, store.problem);
    add_if(own, store.has_rival, Kind::store_has_rival);
    for (const std::string& warning : store.warnings.all()) add(own, Kind::store, warning);
    add_if(own, store.is_crowded, Kind::store_is_crowded);
    add_all(found, naming_store(std::move(own), status, store));
  }
  return found;
}

}  // namespace

std::string Problem::text() const {
  return fmt::format("{}{}{}{}{}", shard, shard.empty() ? "" : ": ", wording_of(kind), detail,
                     store.empty() ? "" : " (" + store + ")");
}

std::vector<std::string> texts_of(const Problems& problems) {
  std::vector<std::string> texts;
  std::ranges::transform(problems, std::back_inserter(texts), &Problem::text);
  return texts;
}

std::vector<std::string> texts_about(const std::vector<NamedStatus>& servers,
                                     Problems (*find)(const DaemonStatus&)) {
  std::vector<std::string> texts;
  for (const NamedStatus& server : servers) {
    for (const Problem& problem : find(*server.status)) {
      texts.push_back(fmt::format("[{}] {}", server.name, problem.text()));
    }
  }
  return texts;
}

Problems rewrite_problems_in(const DaemonStatus& status) {
  if (!status.why_not_running.empty()) return {{Kind::not_running, status.why_not_running}};
  Problems found;
  add_if(found, status.is_stale, Kind::stale_status);
  add(found, Kind::directory, status.directory.problem);
  if (status.server) add(found, Kind::server, status.server->problem);
  const auto stale = stale_source(status);
  // Under --replicaof, the directory is the archive.
  if (status.archive && status.archive->is_connected) {
    add(found, Kind::archive, status.archive->problem);
  } else if (stale &&
             (stale->kind != Kind::source || (status.server && status.server->misses_writes))) {
    found.push_back(*stale);
  }
  add_stuck_rewrites(found, status);
  add_of_shards(found, status, rewrite_problems_in);
  return found;
}

Problems archive_problems_in(const DaemonStatus& status) {
  Problems found;
  add_if(found, status.is_stale, Kind::stale_status);
  if (status.archive) add(found, Kind::archive, status.archive->problem);
  const auto stale = stale_source(status);
  if (stale) found.push_back(*stale);
  if (!status.archive) return found;
  const bool is_running = status.archive->problem.empty();
  add_if(found, is_running && status.archive_lag() > kStalledAfter, Kind::archive_is_behind);
  if (!status.contents) {
    if (is_running) {
      found.push_back({Kind::archive_is_unreadable, after_colon(status.why_no_contents)});
    }
    return found;
  }
  add_if(found, status.contents->is_condemned, Kind::generation_is_damaged);
  add_if(found, status.contents->loads == Loading::never, Kind::base_never_loads);
  add_if(found, status.contents->is_suspended && !stale, Kind::window_has_stopped);
  add_if(found, status.contents->repeats_seconds, Kind::clock_repeats_seconds);
  if (status.cluster) add_of_cluster(found, status);
  return found;
}

Problems problems_of_store(const DaemonStatus& status, std::size_t index) {
  const StoreStatus& store = status.stores.at(index);
  Problems found;
  add_if(found, status.is_stale, Kind::stale_status);
  if (status.store_lag(store) > status.store_max_lag) {
    add(found, Kind::store_is_behind,
        format_duration(status.store_max_lag) + " behind" +
            after_colon(store.problem.empty() ? store.misread : store.problem));
  } else if (store.is_refused || (!store.problem.empty() && !store.looked_at)) {
    add(found, Kind::store, store.problem);
  } else if (!store.misread.empty()) {
    add(found, Kind::store, store.misread);
  } else {
    add_if(found, lacks_backlog(status, store), Kind::store_lacks_backlog);
  }
  add_of_shards(found, status,
                [index](const DaemonStatus& shard) { return problems_of_store(shard, index); });
  add_if(found, found.empty() && lacks_shared_second(status, store),
         Kind::store_lacks_shared_second);
  return naming_store(std::move(found), status, store);
}

Problems store_problems_in(const DaemonStatus& status) {
  Problems found;
  for (std::size_t index = 0; index < status.stores.size(); ++index) {
    add_all(found, problems_of_store(status, index));
  }
  return found;
}

Problems problems_in(const DaemonStatus& status) {
  if (!status.why_not_running.empty()) return {{Kind::not_running, status.why_not_running}};
  Problems found;
  add(found, Kind::directory, status.directory.problem);
  for (const ShardStatus& shard : status.shards) {
    if (shard.own && shard.own->directory.view && !shard.own->directory.view->parts.empty()) {
      add(found, Kind::shard, shard.own->directory.problem, shard.standing.record.name);
    }
  }
  if (status.server) add(found, Kind::server, status.server->problem);
  add_all(found, archive_problems_in(status));
  if (!status.is_stale) add_all(found, store_problems_in(status));
  add_all(found, drill_faults_in(status, true));
  return found;
}

Problems old_damage_in(const DaemonStatus& status) { return drill_faults_in(status, false); }

Problems problems_of_shard(const ShardStatus& shard) {
  // What is wrong with the shard itself comes before what it shares with all.
  Problems found;
  add(found, Kind::shard, shard.standing.problem);
  if (shard.own) add_all(found, problems_in(*shard.own));
  return found;
}

std::optional<Problem> recent_loss_in(const DaemonStatus& status) {
  if (!status.contents || status.contents->restorable.empty()) return std::nullopt;
  const TimeSet& window = status.contents->restorable;
  const TimeRange lately{
      std::max(window.front().from, second_of(status.now.now - kLossReportedFor)),
      window.back().to};
  TimeSet lost = without(time_set_of({lately}), united(window, status.contents->damaged));
  for (const StoreStatus& store : status.stores) lost = without(lost, store.times.restorable);
  if (lost.empty()) return std::nullopt;
  Duration sum{};
  for (const TimeRange& range : lost) sum += range.to - range.from + 1s;
  return Problem{
      Kind::seconds_are_lost,
      fmt::format("{} of the last day cannot be restored, in {}; the last is {}",
                  format_duration(sum), counted(lost.size(), "gap"), format_range(lost.back()))};
}

Problems warnings_in(const DaemonStatus& status) {
  Problems found = own_warnings_in(status);
  if (const auto loss = recent_loss_in(status)) found.insert(found.begin(), *loss);
  return found;
}

}  // namespace aofkit::cli
