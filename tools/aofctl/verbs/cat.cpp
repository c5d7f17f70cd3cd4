#include "tools/aofctl/verbs/cat.h"

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/live_replay.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/base_keys.h"
#include "tools/aofctl/command_printer.h"
#include "tools/aofctl/line_merger.h"
#include "tools/aofctl/store_source.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

CommandFilter filter_from(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  const Instant now = wall_clock().now();
  const auto db = arguments.number("db");
  std::vector<std::string> names;
  for (const std::string& list : arguments.all("command")) {
    for (const std::string_view name : split(list, ',')) names.emplace_back(trimmed(name));
  }
  CommandFilter filter{std::move(names), GlobSet{arguments.all("match")},
                       db ? std::optional{Db{*db}} : std::nullopt, arguments.time("since", now),
                       arguments.time("until", now)};
  if (filter.since) run.console.note("since " + format_time(*filter.since));
  if (filter.until) run.console.note("until " + format_time(*filter.until));
  return filter;
}

CommandPrinter::Style style_from(const Invocation& run) {
  run.arguments.require_at_most_one_of({"resp", "json"});
  for (const std::string_view name : {"resp", "follow", "command", "since", "until", "skip-base"}) {
    run.arguments.require_at_most_one_of({"base-keys", name});
  }
  if (run.arguments.has("resp")) return CommandPrinter::Style::resp;
  return run.console.is_json() ? CommandPrinter::Style::json : CommandPrinter::Style::text;
}

void require_no_rdb(const PartList& parts, const View& view) {
  for (const Part& part : parts) {
    if (part.format != PartFormat::rdb || (part.type == PartType::history && holds_no_data(part))) {
      continue;
    }
    throw Error(ErrorKind::refused, "is an RDB, whose keys plain protocol would leave out",
                {.file = part.path,
                 .advice = fmt::format("add --skip-base for the commands alone, or get everything "
                                       "with: {}",
                                       Remedy{Cure::export_commands, view.location})});
  }
}

std::vector<PartList> generations_to_read(const Invocation& run, const View& view) {
  if (!run.arguments.has("history")) return {view.parts};
  std::vector<PartList> generations = generations_of(view);
  std::erase_if(generations, [](const PartList& parts) { return parts.empty(); });
  for (std::size_t index = 1; index < generations.size(); ++index) {
    const auto gap = gap_between(generations[index - 1], generations[index]);
    if (gap && run.arguments.has("resp") && !run.arguments.has("skip-base")) {
      throw Error(
          ErrorKind::refused,
          "the history has a gap, so its commands do not give the data: " + *gap,
          {.file = view.location.dir, .advice = "add --skip-base for the commands that there are"});
    }
    if (gap) run.console.warn("commands are missing, or are shown again: " + *gap);
  }
  return generations;
}

void explain_empty_result(const Invocation& run, const View& view, bool has_rdb_keys) {
  const std::size_t left_out = run.arguments.has("history") ? 0 : generations_of(view).size() - 1;
  if (left_out > 0) {
    run.console.note(
        fmt::format("nothing was found, but the history of {} was left out; add --history",
                    counted(left_out, "older generation")));
  }
  if (run.arguments.has("command") && !view.location.redis_conf) {
    run.console.note("if the server has that command under rename-command, give that name");
  }
  if (has_rdb_keys && run.arguments.has("match")) {
    run.console.note("no command matches; --base-keys looks among the keys of a base");
  }
}

/// Returns how many keys it has printed. `folder` goes before each base's name.
std::uint64_t list_bases(const Invocation& run, const View& view, const CommandFilter& filter,
                         const Path& folder = {}) {
  std::uint64_t printed = 0;
  for (const PartList& parts : generations_to_read(run, view)) {
    const bool has_base = !parts.empty() && parts.front().info &&
                          (parts.front().is_snapshot() || parts.front().format == PartFormat::rdb);
    if (has_base) {
      printed += print_base_keys(run.console, parts.front(), folder, view.location, filter);
    } else if (!parts.empty()) {
      run.console.warn(fmt::format(
          "{} is missing, or is no snapshot; without --base-keys any commands in it are shown",
          printable(parts.front().entry.file)));
    }
  }
  return printed;
}

struct Printed {
  ReplayCursor end;
  bool has_rdb_keys = false;
};

Printed print_generations(const Invocation& run, const View& view, CommandPrinter& printer) {
  const std::vector<PartList> generations = generations_to_read(run, view);
  const bool is_protocol = run.arguments.has("resp");
  bool skips_base = run.arguments.has("skip-base");
  if (is_protocol && !skips_base && !generations.empty()) require_no_rdb(generations.front(), view);
  bool has_rdb_keys = false;
  bool saw_no_time = false;
  LoadOptions options{
      .allow_torn_end = true,
      .progress = [](ByteCount /*done*/, ByteCount /*total*/) { throw_if_interrupted(); }};
  options.on_command = [&](const Command& command) {
    if (skips_base && command.part->is_snapshot()) return;
    saw_no_time = saw_no_time || !command.time;
    printer.print(command);
  };
  options.on_rdb = [&](const Part& part, const File& /*file*/, const RdbSummary& rdb) {
    has_rdb_keys = has_rdb_keys || rdb.keys > 0;
    if (rdb.keys == 0 || skips_base || run.arguments.has("history")) return;
    run.console.note(
        fmt::format("{} is an RDB of {}, which are not shown",
                    run.in_store != nullptr && is_shard_name(view.location.dir.filename().string())
                        ? view.location.dir.filename() / part.entry.file
                        : Path{part.entry.file},
                    counted(rdb.keys, "key")));
  };
  ReplayCursor cursor;
  const CommandFilter& filter = printer.filter();
  const Search wanted{&filter, is_protocol};
  const bool is_search = !filter.names.empty() || !filter.keys.empty();
  for (const PartList& parts : generations) {
    if (!is_whole(parts)) {
      run.console.warn(fmt::format("the generation of {} lacks a file, and is left out",
                                   printable(parts.front().entry.file)));
    } else if (const auto torn_at = replay_parts(parts, view.location, options, cursor,
                                                 is_search ? &wanted : nullptr)
                                        .torn_at) {
      printer.flush();
      run.console.warn(torn_end_left_out(parts.back(), *torn_at));
    }
    // A later base repeats what the commands before it made.
    skips_base = skips_base || is_protocol;
  }
  printer.flush();
  if (saw_no_time && (run.arguments.has("since") || run.arguments.has("until"))) {
    run.console.warn("commands with no timestamp are left out");
  }
  return {cursor, has_rdb_keys};
}

int cat_cluster(const Invocation& run) {
  if (run.arguments.has("resp") || run.arguments.has("follow")) {
    run.arguments.reject(
        "--resp and --follow take one stream; name one of the cluster's shard- folders, which "
        "aofctl inspect lists");
  }
  CommandPrinter printer{run.console, style_from(run), filter_from(run)};
  // Each line starts with its time.
  LineMerger merger{
      (run.console.is_json() ? std::string_view{R"({"time":1234567890)"} : "2026-12-21T14:30:00Z")
          .size()};
  const ClusterHistory history = ClusterHistory::read(*run.cluster);
  std::uint64_t keys_printed = 0;
  for (const std::string& member : members_of(*run.cluster, history)) {
    if (!is_shard_name(member)) continue;
    on_member(run, member, [&](const Invocation& own) {
      const View view = View::pin(own.files, own.location());
      if (!view.manifest_error && !view.manifest.base) {
        return own.console.warn(member + " has no generation yet");
      }
      view.require_complete();
      if (own.arguments.has("base-keys")) {
        keys_printed += list_bases(own, view, printer.filter(), member);
      } else {
        printer.begin_shard(member, merger.next_run());
        print_generations(own, view, printer);
      }
    });
  }
  merger.merge_into([&run](std::string_view line) { run.console.write(line); });
  if (keys_printed == 0 && !printer.has_printed() && !run.arguments.has("history")) {
    run.console.note(
        "nothing was found in the current generations; --history looks in the older ones too");
  }
  return 0;
}

int cat(const Invocation& run) {
  if (run.store != nullptr && run.arguments.has("follow")) {
    run.arguments.reject(
        "--follow would have to list a store again and again; follow the archive that is shipped "
        "to it");
  }
  CommandPrinter printer{run.console, style_from(run), filter_from(run)};
  std::vector<std::string> warnings;
  View view = view_of_data(run.files, run.location(), warnings);
  for (const std::string& warning : warnings) run.console.warn(warning);
  view.require_complete();
  if (run.arguments.has("base-keys")) {
    if (list_bases(run, view, printer.filter()) == 0) explain_empty_result(run, view, false);
    return 0;
  }
  try {
    const Printed printed = print_generations(run, view, printer);
    if (!run.arguments.has("follow")) {
      if (printer.filter().is_set() && !printer.has_printed()) {
        explain_empty_result(run, view, printed.has_rdb_keys);
      }
      return 0;
    }
    replay_live(run.files, std::move(view), printed.end,
                {.on_command = [&printer](const Command& command) { printer.print(command); },
                 .on_break = [&run](const std::string& why) { run.console.warn(why); },
                 .on_idle =
                     [&] {
                       printer.flush();
                       run.console.end_line();
                       run.console.flush();
                       return !is_interrupted();
                     }});
  } catch (const Error&) {
    attempt([&printer] { printer.flush(); });
    throw;
  }
  return 0;
}

}  // namespace

Verb cat_verb() {
  return {
      {"aofctl cat",
       "[PATH|STORE]",
       "Print the commands, one to a line",
       "Each line has the time, the database, FILE:OFFSET and the command, quoted as redis-cli "
       "reads it. With --json each line is a JSON object. TIME is 14:30, 'yesterday 14:30', '10m "
       "ago', '2026-12-21 14:30:00', RFC 3339 or Unix seconds.",
       for_reading(joined(
           {{{"command", "NAME",
              "Only this command, in any letter case; may be repeated, or a list with commas",
              true},
             {"match", "GLOB",
              "Only commands that can change a key which matches, as in KEYS; may be repeated",
              true},
             {"db", "N", "Only commands for this database"},
             {"since", "TIME", "Only commands stamped at or after this time"},
             {"until", "TIME", "Only commands stamped at or before this time"},
             {"history", "", "Start with the oldest generation that is kept"},
             {"base-keys", "",
              "List the base's keys, each with its database, type, size in bytes and expiry"},
             {"follow", "", "Go on as commands are written, across rewrites"},
             {"resp", "", "Print plain protocol, for redis-cli --pipe"},
             {"skip-base", "", "Leave out the base; --resp needs this where the base is an RDB"}},
            store_reading_options()})),
       {"aofctl cat /var/lib/redis --match 'user:*' --since '10m ago'",
        "aofctl cat /backup/redis --history --command flushall"}},
      [](const Invocation& run) {
        return on_path_or_store(run, StoreReader::Repeat::never, cat, cat_cluster);
      },
      true};
}

}  // namespace aofkit::cli
