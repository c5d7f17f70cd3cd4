#include "tools/aofctl/verbs/revert.h"

#include <aofkit/archive/recover/revert.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/key_printer.h"
#include "tools/aofctl/live_options.h"
#include "tools/aofctl/restore_points.h"
#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

Json conflicts_to_json(const std::vector<Conflict>& conflicts) {
  constexpr std::array kReasons{"written_since", "added_to",       "rejected", "expired",
                                "tied",          "keeps_changing", "unguarded"};
  Json list = Json::array();
  for (const Conflict& conflict : conflicts) {
    list.push_back({{"key", json_of(conflict.key)},
                    {"db", conflict.db.value()},
                    {"reason", kReasons.at(static_cast<std::size_t>(conflict.kind))},
                    {"message", describe_conflict(conflict)}});
  }
  return list;
}

void print_conflicts(Console& console, const std::vector<Conflict>& conflicts) {
  constexpr std::size_t kMostShown = 100;
  for (const Conflict& conflict :
       std::span{conflicts}.first(std::min(conflicts.size(), kMostShown))) {
    console.line(fmt::format("{} {}: {}", console.styled(Tone::warning, "conflict:"),
                             key_label(conflict.db, conflict.key), describe_conflict(conflict)));
  }
  if (conflicts.size() > kMostShown) {
    console.line(fmt::format("and {} more; --json lists them all", conflicts.size() - kMostShown));
  }
}

RevertOptions revert_options_from(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  const Instant now = wall_clock().now();
  const auto since = arguments.time("since", now);
  const auto until = arguments.time("until", now);
  if (!since || !until) arguments.reject("--since TIME and --until TIME must both be given");
  if (since > until) arguments.reject("--since is after --until");
  RevertOptions options{live_options_from(run, "reverting"),
                        {*since, *until},
                        {},
                        arguments.text("later") == "replay",
                        arguments.has("split-transactions")};
  for (const std::string& list : arguments.all("command")) {
    for (const std::string_view glob : split(list, ',')) {
      options.commands.emplace_back(trimmed(glob));
    }
  }
  return options;
}

int run_revert(const Invocation& run, const HistoryReader& history) {
  Console& console = run.console;
  RevertOptions options = revert_options_from(run);
  const auto undo_for = [&](const Path& saved_in, UnixTime second) {
    std::string words = fmt::format(
        "aofctl revert {} --since {} --until {} --into {}", shell_word(saved_in.string()),
        format_time(second), format_time(second), server_words(run.arguments, options.live.into));
    for (const std::string_view option : {"redis-server", "server-arg"}) {
      for (const std::string& value : run.arguments.all(option)) {
        words += fmt::format(" --{} {}", option, shell_word(value));
      }
    }
    return words;
  };
  options.on_saved = [&](const Path& saved_in, UnixTime second) {
    print_undo(console, "to take this back: " + undo_for(saved_in, second));
  };
  if (options.live.confirm && !console.is_json()) {
    options.on_plan = [&console](const RevertResult& plan) {
      print_conflicts(console, plan.conflicts);
    };
  }
  const RevertResult result = revert(history, options);
  const bool is_done = result.conflicts.empty() && result.failed.count == 0;
  console.report(
      result.plan, run.dry_run(), is_done ? "nothing to take back" : "no key was taken back",
      {{"ok", is_done},
       {"since", json_of(result.seconds.from)},
       {"until", json_of(result.seconds.to)},
       {"restored", result.restored.count},
       {"revived", result.revived.count},
       {"deleted", result.deleted.count},
       {"replayed", result.replayed.count},
       {"same", result.done.count},
       {"copied", result.copied.count},
       {"failed", result.failed.count},
       {"conflicts", console.is_json() ? conflicts_to_json(result.conflicts) : Json()},
       {"saved_in", json_of(result.saved_in)},
       {"undo",
        result.saved_in ? json_of(undo_for(*result.saved_in, result.saved_second)) : Json()}});
  if (!console.is_json()) {
    if (result.done.count > 0) {
      console.line(counted(result.done.count, "key") + " needed no change");
    }
    print_conflicts(console, result.conflicts);
  }
  return exit_code_after(console, result.failed, result.conflicts.size());
}

}  // namespace

Verb revert_verb() {
  return {
      {"aofctl revert",
       "PATH|STORE",
       "Take a stretch of time back in a running server, and keep all else",
       "Each key that the stretch changed gets its old value back, and each that it made is "
       "deleted. "
       "A key that was written since is a conflict, and is left alone; it then exits 1. Keys that "
       "were written together go back together. It shows its plan and asks, saves what it "
       "replaces, "
       "and prints the command that takes it back. It is safe under load, and can be run again.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds.",
       for_writing(
           joined({{{"since", "TIME", "The first second to take back"},
                    {"until", "TIME", "The last second to take back"}},
                   live_options(),
                   key_options(),
                   {{"command", "GLOB",
                     "Take back only commands of this name, in any letter case; the others count "
                     "as later writes; may be repeated",
                     true},
                    {"later", "keep|replay",
                     "Leave a key alone that has been added to since (the default), or carry those "
                     "additions out on its old value"},
                    {"split-transactions", "",
                     "Let the keys of one transaction go back without each other"},
                    {"prefix", "TEXT",
                     "Put the old value of each conflict beside it, with this before its name"}},
                   replay_options(),
                   connection_options(),
                   store_reading_options()})),
       {"aofctl revert /backup/redis --since 14:00:05 --until 14:03 --into 127.0.0.1:6379 --match "
        "'user:*'",
        "aofctl revert /backup/redis --since 14:00 --until 14:01 --into 127.0.0.1:6379 --match "
        "jobs --later replay"}},
      [](const Invocation& run) { return copy_from_history(run, run_revert); }};
}

}  // namespace aofkit::cli
