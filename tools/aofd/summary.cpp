#include "tools/aofd/summary.h"

#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/core/format.h>
#include <aofkit/core/rough_duration.h>

#include "tools/aofd/health.h"

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kWindowStoppedAfter = 5s;
constexpr Duration kDiskWarnedWithin = 7 * 24h;
constexpr Duration kTooFarToTell = 10 * 365 * 24h;

std::string in_seconds(Duration duration) {
  return format_roughly(std::chrono::floor<std::chrono::seconds>(duration));
}

Mood good_unless(bool is_bad) { return is_bad ? Mood::bad : Mood::good; }

std::string lag_of(Duration lag, std::optional<ByteCount> bytes) {
  if (lag < 2s) return "up to date";
  return fmt::format("{} behind{}", in_seconds(lag),
                     bytes > ByteCount{0} ? " (" + format_size(*bytes) + ")" : "");
}

SummaryLine window_line(const DaemonStatus& status) {
  if (!status.contents || status.contents->restorable.empty()) {
    return {"window", "no second can be restored yet", Mood::bad};
  }
  const TimeSet& window = status.contents->restorable;
  const TimeRange span{window.front().from, window.back().to};
  SummaryLine line{
      "window",
      fmt::format("{} ({}), {}", format_range(span), in_seconds(span.to - span.from),
                  window.size() > 1 ? "with " + counted(window.size() - 1, "gap") : "no gaps")};
  if (recent_loss_in(status)) line.mood = Mood::warning;
  if (const Duration age = status.now.now - status.contents->newest.value_or(span.to);
      age > kWindowStoppedAfter) {
    line.text += fmt::format("; it stopped {} ago", in_seconds(age));
    line.mood = Mood::warning;
  }
  return line;
}

SummaryLine archive_line(const DaemonStatus& status) {
  const ArchiveContents contents = status.contents.value_or(ArchiveContents{});
  return {"archive",
          fmt::format("{}; {} in {}, at {}",
                      status.archive->last_success
                          ? lag_of(status.archive_lag(), status.archive->lag_bytes)
                          : "not caught up yet",
                      format_size(contents.size), counted(contents.generations, "generation"),
                      status.archive_dir),
          good_unless(!archive_problems_in(status).empty())};
}

SummaryLine store_line(const DaemonStatus& status, std::size_t index) {
  const ShippingStatus& store = status.stores[index];
  std::string state =
      store.last_success ? lag_of(status.store_lag(store), store.lag_bytes) : "not caught up yet";
  if (store.last_success && !store.misread.empty()) state = "does not give back what was shipped";
  const Mood if_healthy = store.problem.empty() && store.last_success ? Mood::good : Mood::warning;
  return {"store",
          fmt::format("{}; {}, at {}", state, store.is_encrypted ? "encrypted" : "not encrypted",
                      Path{store.url}),
          problems_of_store(status, index).empty() ? if_healthy : Mood::bad};
}

void add_kept_line(const KeptSeconds& kept, std::vector<SummaryLine>& lines) {
  constexpr std::size_t kMostShown = 40;
  std::vector<std::string> texts;
  for (auto each = kept.rbegin(); each != kept.rend() && texts.size() < kMostShown; ++each) {
    texts.push_back(describe_kept(each->first, each->second));
  }
  if (kept.size() > kMostShown) {
    texts.push_back(fmt::format("and {} earlier", kept.size() - kMostShown));
  }
  if (!kept.empty()) lines.push_back({"kept", fmt::format("{}", fmt::join(texts, ", "))});
}

std::vector<SummaryLine> holding_lines(const DaemonStatus& status) {
  std::vector lines{window_line(status), archive_line(status)};
  add_kept_line(status.kept_in_archive(), lines);
  if (status.stores.empty()) {
    lines.push_back({"store", "none, so the archive is lost if its disk is"});
  }
  for (std::size_t index = 0; index < status.stores.size(); ++index) {
    lines.push_back(store_line(status, index));
    add_kept_line(status.stores[index].times.kept(), lines);
  }
  return lines;
}

std::string last_result(const DrillRecord& last, Instant now) {
  const std::string ago = in_seconds(now - last.finished) + " ago";
  if (!last.faults.empty()) {
    return (std::ranges::all_of(last.faults, &DrillFault::is_of_age) ? "found only an old second "
                                                                     : "found damage ") +
           ago;
  }
  if (!last.is_drill) {
    return last.skipped.empty() ? "the checksums held " + ago
                                : "the checksums could not be read " + ago;
  }
  std::string text = (last.skipped.empty() ? "passed " : "passed in part ") + ago;
  if (last.last_load && last.last_load->at == last.finished) {
    text += fmt::format(": {}, recovery in about {}", counted(last.last_load->keys, "key"),
                        format_roughly(last.last_load->recovery_time));
  }
  return text;
}

std::string describe_next_round(const DrillStatus& drill, Instant now) {
  const std::string what = drill.is_next_a_drill ? "drill" : "reading of the checksums";
  if (!drill.waiting_for.empty()) {
    return fmt::format("the next {} waits for {}", what, drill.waiting_for);
  }
  if (drill.is_running) return fmt::format("a {} is running", what);
  if (!drill.next) return "none is planned";
  return fmt::format("next {} in {}{}", what, in_seconds(*drill.next - now),
                     drill.drill_every ? "" : " (no --drill-every)");
}

SummaryLine drill_line(const DrillStatus& drill, Instant now) {
  SummaryLine line{"drill",
                   fmt::format("{}; {}", drill.last ? last_result(*drill.last, now) : "none yet",
                               describe_next_round(drill, now))};
  if (drill.last) line.mood = drill.last->skipped.empty() ? Mood::good : Mood::warning;
  if (drill.last && !drill.last->faults.empty()) line.mood = Mood::bad;
  return line;
}

SummaryLine rewrite_line(const DaemonStatus& status) {
  const RewriteStatus& rewrite = status.rewrite;
  std::vector<std::string> facts{fmt::format("{} since aofd started", status.directory.rewrites)};

  if (rewrite.in_progress.value_or(false)) facts.emplace_back("one is running");
  if (!rewrite.held_back_by.empty()) {
    facts.push_back("one is due, and waits: " + rewrite.held_back_by);
  }
  if (rewrite.consecutive_failures > 0) {
    facts.push_back(fmt::format(
        "{} failed in a row{}", rewrite.consecutive_failures,
        rewrite.last_failure.empty() ? "" : " (" + without_quotations(rewrite.last_failure) + ")"));
  }
  if (rewrite.next_try > status.now.now) {
    facts.push_back("next try in " + in_seconds(*rewrite.next_try - status.now.now));
  }
  return {"rewrites", fmt::format("{}", fmt::join(facts, "; ")),
          rewrite.consecutive_failures > 0 ? Mood::warning : Mood::plain};
}

SummaryLine disk_line(const DaemonStatus& status) {
  const auto free = status.archive ? status.archive_free_bytes : status.directory.free_bytes;
  if (!free) return {"disk", "its free space is not known"};
  const std::string room = format_size(*free) + " free";
  const auto outlook = status.disk_outlook();
  if (!outlook) {
    return {"disk",
            room + (status.archive ? "; too early to tell how fast it fills" : " for the server")};
  }
  const std::string pace =
      "at the pace of the last " + in_seconds(status.archive_growth->measured_over);
  if (outlook->levels_off_at) {
    return {"disk",
            fmt::format("{}, which is enough: {}, retention holds the archive near {}", room, pace,
                        format_size(*outlook->levels_off_at)),
            Mood::good};
  }
  const Duration left = *outlook->full_in;
  return {"disk",
          fmt::format("{}; {} it lasts {}", room, pace,
                      left > kTooFarToTell ? "over ten years" : "about " + in_seconds(left)),
          left < kDiskWarnedWithin ? Mood::warning : Mood::good};
}

SummaryLine shards_line(const DaemonStatus& status) {
  const auto troubled = std::ranges::count_if(
      status.shards, [](const ShardStatus& shard) { return !problems_of_shard(shard).empty(); });
  return {"shards",
          troubled == 0
              ? fmt::format("{}, none with a problem", status.shards.size())
              : fmt::format("{}, of which {} with a problem", status.shards.size(), troubled),
          good_unless(troubled > 0)};
}

}  // namespace

Summary summary_of(const DaemonStatus& status) {
  if (!status.why_not_running.empty()) {
    return {
        .mood = Mood::bad, .verdict = "Not protected", .reasons = texts_of(problems_in(status))};
  }
  Problems problems = status.archive ? Problems{} : rewrite_problems_in(status);
  for (const Problem& problem : problems_in(status)) {
    if (status.archive || std::ranges::count(problems, problem) == 0) problems.push_back(problem);
  }
  Summary summary{.reasons = texts_of(problems)};
  if (!status.archive) {
    summary.reasons.emplace_back(
        "aofd only watches the directory; give it --archive DIR, or ask with --only rewrites");
  }
  summary.is_protected = summary.reasons.empty();
  const std::vector<std::string> old_damage = texts_of(old_damage_in(status));
  summary.reasons.insert(summary.reasons.end(), old_damage.begin(), old_damage.end());
  if (!summary.is_protected) {
    summary.mood = Mood::bad;
    summary.verdict = "Not protected";
  } else if (!old_damage.empty()) {
    summary.mood = Mood::warning;
    summary.verdict = "Protected now, but older history is damaged";
  } else {
    summary.verdict = "Protected: the newest writes can be restored";
  }

  if (status.archive) summary.lines = holding_lines(status);
  if (status.cluster) summary.lines.push_back(shards_line(status));
  if (status.drill) summary.lines.push_back(drill_line(*status.drill, status.now.now));
  summary.lines.push_back(rewrite_line(status));
  summary.lines.push_back(disk_line(status));
  return summary;
}

Summary rewrite_summary_of(const DaemonStatus& status) {
  Summary summary{.reasons = texts_of(rewrite_problems_in(status))};
  summary.mood = good_unless(!summary.reasons.empty());
  summary.verdict = summary.reasons.empty()
                        ? "In order: the directory is whole, and no rewrite is failing"
                        : "Not in order";
  if (const View* const view = status.whole_view(); view != nullptr && !status.cluster) {
    const auto& made = status.rewrite.last_success;
    summary.lines.push_back(
        {"aof",
         fmt::format("{} in {}{}", format_size(total_size(view->parts)),
                     counted(view->parts.size(), "part"),
                     made ? fmt::format("; the base is {} old",
                                        in_seconds(std::max(status.now.now - *made, Duration{})))
                          : "")});
  }
  summary.lines.push_back(rewrite_line(status));
  return summary;
}

Summary summary_of_all(const std::vector<NamedStatus>& servers,
                       Summary (*summarize)(const DaemonStatus&)) {
  Summary all{.is_protected = true};
  std::size_t troubled = 0;
  std::string worst_verdict;
  for (const NamedStatus& server : servers) {
    const Summary own = summarize(*server.status);
    all.is_protected = all.is_protected && own.is_protected;
    if (own.mood > all.mood || worst_verdict.empty()) {
      all.mood = own.mood;
      worst_verdict = own.verdict;
      troubled = 0;
    }
    troubled += own.mood == all.mood ? 1 : 0;
    all.lines.push_back({server.name, own.verdict, own.mood});
    for (const std::string& reason : own.reasons) {
      all.reasons.push_back(fmt::format("[{}] {}", server.name, reason));
    }
  }
  all.verdict = fmt::format("{}: {} of {}", worst_verdict.substr(0, worst_verdict.find(':')),
                            troubled, counted(servers.size(), "server"));
  return all;
}

}  // namespace aofkit::cli
