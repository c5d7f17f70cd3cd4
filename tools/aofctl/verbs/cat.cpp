#include "tools/aofctl/verbs/cat.h"

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/live_replay.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/command_printer.h"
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
  CommandFilter filter{std::move(names), arguments.text("match"),
                       db ? std::optional{Db{*db}} : std::nullopt, arguments.time("since", now),
                       arguments.time("until", now)};
  if (filter.since) run.console.note("since " + format_time(*filter.since));
  if (filter.until) run.console.note("until " + format_time(*filter.until));
  return filter;
}

CommandPrinter::Style style_from(const Invocation& run) {
  run.arguments.require_at_most_one_of({"resp", "json"});
  // A later generation's base repeats what the earlier ones hold.
  run.arguments.require_at_most_one_of({"resp", "history"});
  if (run.arguments.has("resp")) return CommandPrinter::Style::resp;
  return run.console.is_json() ? CommandPrinter::Style::json : CommandPrinter::Style::text;
}

void require_no_rdb(const View& view) {
  for (const Part& part : view.parts) {
    if (part.format != PartFormat::rdb) continue;
    throw Error(ErrorKind::refused, "is an RDB, whose keys plain protocol would leave out",
                {.file = part.path,
                 .advice = fmt::format("add --skip-base for the commands alone, or get everything "
                                       "with: {}",
                                       Remedy{Cure::export_commands, view.location})});
  }
}

ReplayCursor print_generations(const Invocation& run, const View& view, CommandPrinter& printer) {
  const bool skips_base = run.arguments.has("skip-base");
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
    if (rdb.keys == 0 || skips_base || run.arguments.has("history")) return;
    run.console.note(fmt::format("{} is an RDB of {}, which are not shown",
                                 printable(part.entry.file), counted(rdb.keys, "key")));
  };
  ReplayCursor cursor;
  for (const PartList& parts :
       run.arguments.has("history") ? generations_of(view) : std::vector<PartList>{view.parts}) {
    if (!is_whole(parts)) {
      run.console.warn(fmt::format("the generation of {} lacks a file, and is left out",
                                   printable(parts.front().entry.file)));
    } else if (const auto torn_at = replay_parts(parts, view.location, options, cursor).torn_at) {
      printer.flush();
      run.console.warn(torn_end_left_out(parts.back(), *torn_at));
    }
  }
  printer.flush();
  if (saw_no_time && (run.arguments.has("since") || run.arguments.has("until"))) {
    run.console.warn("commands with no timestamp are left out");
  }
  return cursor;
}

int cat(const Invocation& run) {
  CommandPrinter printer{run.console, style_from(run), filter_from(run)};
  std::vector<std::string> warnings;
  View view = view_of_data(run.files, run.location(), warnings);
  for (const std::string& warning : warnings) run.console.warn(warning);
  view.require_complete();
  if (run.arguments.has("resp") && !run.arguments.has("skip-base")) require_no_rdb(view);
  try {
    const ReplayCursor cursor = print_generations(run, view, printer);
    if (!run.arguments.has("follow")) return 0;
    replay_live(run.files, std::move(view), cursor,
                {.on_command = [&printer](const Command& command) { printer.print(command); },
                 .on_break = [&run](const std::string& why) { run.console.warn(why); },
                 .on_idle =
                     [&printer] {
                       printer.flush();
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
       "[PATH]",
       "Print the commands, one to a line",
       "Each line has the time, the database, FILE:OFFSET and the command, quoted as redis-cli "
       "reads it. With --json each line is a JSON object. TIME is RFC 3339, Unix seconds, local "
       "'2026-12-21 14:30:00' or '10m ago'.",
       for_reading(
           {{"command", "NAME",
             "Only this command, in any letter case; may be repeated, or a list with commas", true},
            {"match", "GLOB", "Only commands with a key that matches, as in KEYS"},
            {"db", "N", "Only commands for this database"},
            {"since", "TIME", "Only commands stamped at or after this time"},
            {"until", "TIME", "Only commands stamped at or before this time"},
            {"history", "", "Start with the oldest generation that is kept"},
            {"follow", "", "Go on as commands are written, across rewrites"},
            {"resp", "", "Print plain protocol, for redis-cli --pipe"},
            {"skip-base", "", "Leave out the base; --resp needs this where the base is an RDB"}}),
       {"aofctl cat /var/lib/redis --match 'user:*' --since '10m ago'",
        "aofctl cat /backup/redis --history --command flushall"}},
      cat};
}

}  // namespace aofkit::cli
