#include "tools/aofctl/verbs/recover.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/recover/recover.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

/// With no password: that comes from its file or from REDISCLI_AUTH.
std::string undo_command(const Arguments& arguments, const Endpoint& server, const Path& saved_in) {
  std::string url = server.label();
  if (!server.user.empty()) url.insert(url.find("://") + 3 + printable(server.user).size(), ":");
  std::string words = shell_word(url);
  for (const OptionSpec& option : connection_options()) {
    if (const auto value = arguments.text(option.name)) {
      words += fmt::format(" --{} {}", option.name, shell_word(*value));
    }
  }
  return Remedy{Cure::recover_all, Operand{saved_in}, words}.text();
}

void print_survey(Console& console, const KeySurvey& survey) {
  if (console.is_json()) return;
  print_chosen(console, "stopping before", survey.chosen);
  console.line(fmt::format(
      "of the keys that match in {}: {} missing, {} different, {} the same{}", survey.as_of,
      survey.missing.count, survey.different.count, survey.same.count,
      survey.expired.count > 0 ? fmt::format(", {} expired", survey.expired.count) : ""));
}

RecoverOptions recover_options_from(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  Console& console = run.console;
  if (!arguments.has("into")) arguments.reject("--into URL is missing");
  if (!arguments.has("match")) arguments.reject("--match GLOB is missing; '*' is every key");
  const std::string url = *arguments.text("into");
  if (!url.starts_with("unix:") && parse_number<unsigned>(url.substr(url.rfind('/') + 1)) > 0U) {
    arguments.reject(
        "--into cannot name a database, since each key goes back into its own; --prefix puts "
        "copies beside the live keys");
  }
  const BeforeLast wanted = last_from(arguments, "");
  RecoverOptions options{*endpoint_from(arguments, "into"),
                         wanted.keys,
                         wanted.db,
                         arguments.has("replace"),
                         arguments.text("prefix").value_or(""),
                         arguments.text("save-to").value_or("."),
                         copy_options_from(run, "recovering")};
  options.on_survey = [&console](const KeySurvey& survey) { print_survey(console, survey); };
  if (!arguments.has("yes")) {
    options.confirm = [&console](const Plan& plan) { return console.confirm(plan); };
  }
  // At once, since the run may not get to its end.
  options.on_saved = [&run, server = options.into](const Path& saved_in) {
    const std::string text =
        "to take the replacing back: " + undo_command(run.arguments, server, saved_in);
    run.console.is_json() ? run.console.note(text) : run.console.line(text);
    run.console.flush();
  };
  return options;
}

int run_recover(const Invocation& run, const HistoryReader& history) {
  const RecoverOptions options = recover_options_from(run);
  const RecoverResult result = recover_history(history, point_from(run, history), options);
  const KeySurvey& survey = result.survey;
  const Written& written = result.written;
  const bool is_done = written.failed.count == 0;
  run.console.report(
      result.plan, run.dry_run(), is_done ? "nothing to put back" : "no key was put back",
      {{"ok", is_done},
       {"chosen", chosen_to_json(survey.chosen)},
       {"missing", survey.missing.count},
       {"different", survey.different.count},
       {"same", survey.same.count},
       {"expired", survey.expired.count},
       {"added", written.added.count},
       {"replaced", written.replaced.count},
       {"failed", written.failed.count},
       {"saved_in", json_of(result.saved_in)},
       {"undo", result.saved_in
                    ? json_of(undo_command(run.arguments, options.into, *result.saved_in))
                    : Json()}});
  if (is_done) return 0;
  run.console.note(
      fmt::format("aofctl: the server refused {}: {}\nnext: mend that, and run the command again",
                  counted(written.failed.count, "key"), written.failed.names()));
  return static_cast<int>(ErrorKind::failed);
}

}  // namespace

Verb recover_verb() {
  return {
      {"aofctl recover",
       "PATH|STORE",
       "Put chosen keys, as they once were, back into a running server",
       "A scratch server replays PATH up to the time or the command that you give. The keys that "
       "match are compared with the live ones, "
       "and the plan is shown. A key that exists is left alone without --replace. If it is stopped "
       "halfway, run it again.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds.",
       for_writing(joined(
           {{{"into", "URL", "The server, or any node of its cluster"},
             {"match", "GLOB", "The keys, as in KEYS; may be repeated", true},
             {"db", "N", "Only the keys of this database (default: all, each into its own)"},
             {"replace", "", "Also replace keys that exist and are different, after saving them"},
             {"prefix", "TEXT",
              "Put this before each name, so that copies land beside the live keys"},
             {"save-to", "DIR", "Where the replaced values go (default: the working directory)"},
             {"yes", "", "Do not ask first"}},
            point_options(),
            connection_options(),
            store_reading_options()})),
       {"aofctl recover /backup/redis --into 127.0.0.1:6379 --match 'user:*' --to 14:00",
        "aofctl recover /backup/redis --into 127.0.0.1:6379 --match cart:7 --before-last DEL"}},
      [](const Invocation& run) { return copy_from_history(run, run_recover); }};
}

}  // namespace aofkit::cli
