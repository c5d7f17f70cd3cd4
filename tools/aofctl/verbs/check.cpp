#include "tools/aofctl/verbs/check.h"

#include <algorithm>
#include <array>

#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>

#include "tools/aofctl/findings.h"

namespace aofkit::cli {
namespace {

std::string_view checksum_state(const RdbSummary& rdb) {
  if (rdb.verdict == RdbVerdict::damaged) return "damaged";
  return rdb.verdict == RdbVerdict::unverified || rdb.verdict == RdbVerdict::wrapped
             ? "not verified"
             : "verified";
}

bool suits_target(const CheckReport& report) {
  return std::ranges::count(report.findings, FindingKind::too_new, &Finding::kind) == 0;
}

Json report_to_json(const CheckReport& report, const CheckOptions& options) {
  const auto& rdb = report.base_rdb;
  return {{"ok", report.verdict() == Severity::warning},
          {"layout", to_string(report.layout)},
          {"in_use", report.in_use},
          {"files", report.files},
          {"bytes", report.bytes},
          {"commands", report.commands},
          {"rdb_keys", report.rdb_keys},
          {"rdb_header", rdb && rdb->version ? Json(rdb->version->header()) : Json()},
          {"rdb_checksum", rdb ? Json(checksum_state(*rdb)) : Json()},
          {"modules", rdb ? Json(rdb->modules) : Json::array()},
          {"target", options.target ? Json{{"name", options.target->name()},
                                           {"can_read", suits_target(report)}}
                                    : Json()},
          {"loads", json_of(report.loads)},
          {"starts", report.starts},
          {"content_read", report.read_content},
          {"trial_passed", options.trial ? Json(report.passed_trial) : Json()},
          {"findings", findings_to_json(report.findings)},
          {"warnings", warnings_among(report.findings)}};
}

std::string verdict_on(const Console& console, const CheckReport& report) {
  if (report.verdict() == Severity::needs_decision) {
    return console.styled(Tone::bad, "needs a decision");
  }
  if (report.verdict() == Severity::mendable) {
    return console.styled(Tone::warning, "damaged, and a plain repair mends it");
  }
  if (!report.starts) {
    return console.styled(Tone::bad, "undamaged, but a server would not start; see above");
  }
  const bool bears_on_a_start = std::ranges::any_of(report.findings, [](const Finding& finding) {
    return finding.kind != FindingKind::stale_temp;
  });
  return bears_on_a_start ? console.styled(Tone::warning,
                                           "undamaged, but read the warnings above before a start")
                          : console.styled(Tone::good, "sound");
}

void print_report(Console& console, const CheckReport& report, const CheckOptions& options) {
  console.line(report.loads_text);
  print_findings(console, report.findings);
  if (const auto& rdb = report.base_rdb; rdb && rdb->version) {
    console.line(fmt::format("base: {}, {}, checksum {}", rdb->version->header(),
                             counted(rdb->keys, "key"), checksum_state(*rdb)));
    if (!rdb->modules.empty()) {
      console.line(fmt::format("modules that the base needs: {}", fmt::join(rdb->modules, ", ")));
    }
  }
  if (!report.read_content && !report.passed_trial && report.verdict() == Severity::warning) {
    console.line(
        "the structure and the checksums were read; --target SERVER also judges each value and "
        "command");
  }
  const bool is_in_doubt =
      std::ranges::count(report.findings, FindingKind::server_settings, &Finding::kind) > 0;
  if (options.target && suits_target(report) && report.verdict() != Severity::needs_decision &&
      !is_in_doubt) {
    console.line(options.target->name() + " can read the base, and knows every command");
  }
  if (options.trial && report.passed_trial) console.line("a scratch server loaded a copy");
  console.line(fmt::format("{}: {} in {} ({}){}", verdict_on(console, report),
                           counted(report.commands, "command"), counted(report.files, "file"),
                           format_size(report.bytes), report.in_use ? ", in use" : ""));
}

/// A verdict on other files than a server would load is worse than none.
void say_what_was_read(Console& console, const Location& location) {
  const std::string flags = name_flags(own_names_of(location));
  if (names_a_part(location)) {
    console.warn("only this part was read; for all of its AOF run: " +
                 Remedy{Cure::check, Operand{location.aof_dir}}.text());
  } else if (!flags.empty() && !location.redis_conf && !location.only_file) {
    console.warn(fmt::format("a server loads this AOF only with --dir {}{}",
                             shell_word(location.dir.string()), flags));
  }
}

/// Goes on past a store's bad object, so as to name them all.
CheckReport check_member(Console& console, const HistoryReader& history, const std::string& member,
                         const CheckOptions& options) {
  CheckReport report{.layout = Layout::multi_part,
                     .loads_text = "the store is damaged, so its commands were not all read"};
  Location place;
  history.read(
      member,
      [&](FileSystem& files, const Location& location) {
        place = location;
        try {
          report = check(files, location, options);
          if (report.base_rdb) warn_if_scanned(console, files, location);
        } catch (const Error& error) {
          if (error.kind() != ErrorKind::damaged || error.context().origin != Origin::store) throw;
        }
      },
      HistoryReader::Repeat::after_retention);
  const StoreReader* const store = history.store_of(member);
  const bool is_packed = history.foreign() != nullptr && !history.foreign()->unpacked.empty();
  if (store == nullptr && !is_packed) return report;
  const std::string repair = "repair " + place.arguments;
  for (Finding& finding : report.findings) {
    if (const std::size_t at = finding.advice.find(repair); at != std::string::npos) {
      finding.advice = (is_packed ? "unpack it to DEST, and then: "
                                  : "restore it to a folder DEST, and then: ") +
                       finding.advice.replace(at, repair.size(), "repair DEST");
    }
  }
  if (store == nullptr) return report;
  for (const Error& problem : history.damaged_objects(member, &options.progress)) {
    const std::string& advice = problem.context().advice;
    report.findings.push_back(
        {.file = problem.context().file.string().substr(place.dir.size() + 1),
         .message = problem.cause(),
         .advice = advice.empty()
                       ? "no restore needs it; put it back from a copy of the store, or remove it"
                       : advice});
  }
  report.starts = report.starts && store->is_newest_whole();
  return report;
}

CheckOptions check_options_from(const Invocation& run) {
  for (const std::string_view option : {"redis-server", "server-arg", "memory", "whole-replay"}) {
    if (run.arguments.has(option) && !run.arguments.has("trial")) {
      run.console.warn(fmt::format("--{} has no effect without --trial", option));
    }
  }
  return {target_from(run.arguments), run.arguments.has("trial"), scratch_from(run.arguments),
          run.console.progress("checking")};
}

constexpr std::string_view kClusterArchive = "this cluster's archive";

using Reports = std::vector<std::pair<std::string, CheckReport>>;

void report_members(Console& console, const Reports& reports, const Members& members,
                    const CheckOptions& options, bool is_sound, std::string_view whole) {
  Json each = Json::object();
  for (const auto& [member, report] : reports) {
    each[member] = report_to_json(report, options);
    if (console.is_json()) {
      for (const std::string& warning : warnings_among(report.findings)) {
        console.warn_in_report(about_member(member, warning));
      }
      continue;
    }
    console.line(about_member(member, verdict_on(console, report)));
    print_findings(console, report.findings);
  }
  if (console.is_json()) {
    return console.json({{"ok", is_sound},
                         {"layout", whole == kClusterArchive ? "cluster" : "shards"},
                         {"problems", members.problems},
                         {"members", each}});
  }
  for (const std::string& problem : members.problems) {
    console.line(console.styled(Tone::bad, "problem: ") + problem);
  }
  console.line(is_sound
                   ? console.styled(Tone::good, fmt::format("no member of {} is damaged", whole))
                   : console.styled(Tone::bad, fmt::format("{} is not whole; see above", whole)));
}

int run_check(const Invocation& run) {
  const CheckOptions options = check_options_from(run);
  const HistoryReader history = run.history();
  const Members members = members_of(history);
  Severity worst = members.problems.empty() ? Severity::warning : Severity::needs_decision;
  Reports reports;
  for (const std::string& member : members.names) {
    if (members.unreadable.contains(member)) continue;
    reports.emplace_back(member, check_member(run.console, history, member, options));
    const CheckReport& report = reports.back().second;
    for (const std::string& warning : report.trial_warnings) run.console.warn(warning);
    worst = std::max(worst, report.verdict());
  }
  if (members.names != std::vector<std::string>{kOnlyShard}) {
    report_members(run.console, reports, members, options, worst == Severity::warning,
                   history.is_cluster() ? kClusterArchive : "this set of shards");
  } else if (run.console.is_json()) {
    run.console.json(report_to_json(reports.front().second, options));
  } else {
    print_report(run.console, reports.front().second, options);
  }
  say_what_was_read(run.console, history.place());
  if (history.foreign() != nullptr && !run.console.is_json()) {
    run.console.line("no server starts on it as it is; for one that does: " +
                     Remedy{Cure::restore, history.place()}.text());
  }
  // Under such a name it may be where a server will look for it.
  if (const ForeignSource* const foreign = history.foreign();
      foreign != nullptr && foreign->is_packed &&
      (foreign->path.extension() == ".rdb" || foreign->path.extension() == ".aof")) {
    run.console.warn("despite its name it is packed, and so a server would refuse it");
  }
  return static_cast<int>(worst);
}

}  // namespace

Verb check_verb() {
  return {{"aofctl check",
           "[PATH|STORE]...",
           "Say whether a server would start, and what a repair would cost",
           "It changes nothing, and is safe while a server writes. It exits 0 if the AOF is sound, "
           "1 if a plain repair mends it, and 3 if that takes a decision. With several paths it "
           "exits with the highest code, and --json gives a line for each.",
           for_reading(joined(
               {{{"target", "SERVER-VERSION",
                  "Also judge each value and command, and say whether this server, such as "
                  "redis-7.0 or valkey-8, can load them"},
                 {"trial", "",
                  "Also have a scratch server load a copy, under TMPDIR; this catches unknown "
                  "commands"}},
                scratch_options(),
                store_reading_options()})),
           {"aofctl check /var/lib/redis", "aofctl check /srv/redis/*/ --json",
            "aofctl check /etc/redis/redis.conf --trial --target redis-7.0"}},
          run_check};
}

}  // namespace aofkit::cli
