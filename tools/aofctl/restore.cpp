// `backup` is here too: it is a restore with no target.

#include <aofkit/archive/restore.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {
namespace {

RestoreTarget restore_target_from(const Arguments& arguments) {
  arguments.require_at_most_one_of({"to", "before", "before-last"});
  if (const auto time = arguments.time("to", wall_clock().now())) return AtTime{*time};
  if (const auto command = arguments.text("before-last")) return BeforeLast{*command};
  const auto position = arguments.text("before");
  if (!position) return Newest{};
  const std::size_t colon = position->rfind(':');
  const auto offset = parse_number<ByteCount>(position->substr(colon + 1));
  if (colon == std::string::npos || !offset)
    arguments.reject("--before takes FILE:OFFSET, as aofctl cat prints it");
  return BeforePosition{Path{position->substr(0, colon)}.filename().string(), Offset{*offset}};
}

int copy_out(const Invocation& run) {
  const RestoreTarget target = restore_target_from(run.arguments);
  const Location source = run.location();
  const CopyResult result =
      restore(run.files, source, run.arguments.operands()[1], target,
              {.dry_run = run.dry_run(), .progress = run.console.progress("copying")});
  const auto* const at_time = std::get_if<AtTime>(&target);
  run.console.report(result.plan, run.dry_run(), "",
                     {{"dir", json_of(result.dir)},
                      {"bytes", result.bytes},
                      {"commands", result.commands},
                      {"to", at_time != nullptr ? json_of(at_time->time) : Json()},
                      {"last_command_time", json_of(result.last_time)}});
  if (run.dry_run() || run.console.is_json()) return 0;
  if (result.last_time)
    run.console.line("the last command is from " + format_time(*result.last_time));
  const Location usual = location_in(result.dir);
  run.console.line(fmt::format(
      "to use it: redis-server --dir {} --appendonly yes{}{}", shell_word(result.dir.string()),
      source.name == usual.name ? "" : " --appendfilename " + shell_word(source.name),
      source.aof_dir.filename() == usual.aof_dir.filename()
          ? ""
          : " --appenddirname " + shell_word(source.aof_dir.filename().string())));
  return 0;
}

}  // namespace

Verb backup_verb() {
  return {{"aofctl backup",
           "PATH DEST",
           "Take a consistent copy, even of a live directory",
           "It needs no pause, fork or connection. The copy ends on a committed command, is "
           "verified, and appears at DEST only when it is "
           "whole and durable. DEST must be new or empty, and becomes a dir that a server can "
           "start on.",
           for_writing({}),
           {"aofctl backup /var/lib/redis /backup/redis-2026-12-21"}},
          copy_out};
}

Verb restore_verb() {
  return {{"aofctl restore",
           "PATH DEST",
           "Make a new directory with the data as of some moment",
           "PATH is an archive, a backup, a live directory, or one with history; it is never "
           "changed. DEST must be new or empty. With no "
           "target it is the newest state. A cut never falls inside a transaction. Keys whose "
           "expiry has since passed expire on start.\n"
           "TIME is RFC 3339, Unix seconds, local '2026-12-21 14:30:00' or '10m ago'. aofctl "
           "inspect shows what can be restored.",
           for_writing({{"to", "TIME", "Keep every command stamped at or before this time"},
                        {"before", "FILE:OFFSET",
                         "Stop before this command, as aofctl cat --history prints it"},
                        {"before-last", "COMMAND",
                         "Stop before the last command of this name, such as FLUSHALL"}}),
           {"aofctl restore /backup/redis /var/lib/redis-new --to '10m ago'",
            "aofctl restore /backup/redis /var/lib/redis-new --before-last FLUSHALL"}},
          copy_out};
}

}  // namespace aofkit::cli
