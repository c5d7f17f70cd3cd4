#include "tools/aofctl/verbs/recover.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/recover/recover.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/live_options.h"
#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

std::string undo_command(const Arguments& arguments, const Endpoint& server, const Path& saved_in) {
  return Remedy{Cure::recover_all, Operand{saved_in}, server_words(arguments, server)}.text() +
         (arguments.has("functions") ? " --functions" : "");
}

void print_survey(Console& console, const KeySurvey& survey) {
  if (console.is_json()) return;
  print_chosen(console, "stopping before", survey.chosen);
  console.line(
      fmt::format("of the keys that match in {}: {} missing, {} different, {} the same{}{}",
                  survey.as_of, survey.missing.count, survey.different.count, survey.same.count,
                  survey.expired.count > 0 ? fmt::format(", {} expired", survey.expired.count) : "",
                  survey.extra && survey.extra->count > 0
                      ? fmt::format("; {} more only in the server", survey.extra->count)
                      : ""));
}

int run_recover(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  RecoverOptions options{live_options_from(run, "recovering"), arguments.has("replace"),
                         arguments.has("delete-extra"), db_from(arguments, "into-db"),
                         arguments.has("functions")};
  if (!arguments.has("match") && !arguments.has("keys-from") && !arguments.has("exclude")) {
    if (!options.brings_functions || options.deletes_extra) {
      arguments.reject("--match GLOB is missing; '*' is every key");
    }
    options.live.keys.names = KeyFilter{NameSet{}};
  }
  const auto undo_for = [&](const Path& saved_in) {
    return undo_command(arguments, options.live.into, saved_in);
  };
  options.on_survey = [&run](const KeySurvey& survey) { print_survey(run.console, survey); };
  options.on_saved = [&](const Path& saved_in) {
    print_undo(run.console, "to take the replacing back: " + undo_for(saved_in));
  };
  const RecoverResult result = recover(history, point_from(run, history), options);
  const KeySurvey& survey = result.survey;
  Json different = Json::array();
  for (const auto& [db, name] : run.console.is_json()
                                    ? std::span{result.different_keys}
                                    : std::span<const std::pair<Db, std::string>>{}) {
    different.push_back({{"key", json_of(name)}, {"db", db.value()}});
  }
  const bool is_done = result.failed.count + result.conflicts.count == 0;
  run.console.report(result.plan, run.dry_run(),
                     is_done ? "nothing to put back" : "no key was put back",
                     {{"ok", is_done},
                      {"chosen", chosen_to_json(survey.chosen)},
                      {"missing", survey.missing.count},
                      {"different", survey.different.count},
                      {"different_keys", std::move(different)},
                      {"written_later", result.written_later.count},
                      {"same", survey.same.count},
                      {"expired", survey.expired.count},
                      {"extra", survey.extra ? Json(survey.extra->count) : Json()},
                      {"added", result.added.count},
                      {"replaced", result.replaced.count},
                      {"deleted", result.deleted.count},
                      {"left_alone", result.conflicts.count},
                      {"failed", result.failed.count},
                      {"libraries", result.libraries},
                      {"saved_in", json_of(result.saved_in)},
                      {"undo", result.saved_in ? json_of(undo_for(*result.saved_in)) : Json()}});
  if (result.conflicts.count > 0) {
    run.console.warn(fmt::format("{} left alone: {}", counted(result.conflicts.count, "key"),
                                 result.conflicts.names()));
  }
  return exit_code_after(run.console, result.failed, result.conflicts.count);
}

}  // namespace

Verb recover_verb() {
  return {
      {"aofctl recover",
       "PATH|STORE",
       "Put chosen keys, as they once were, back into a running server",
       "A scratch server replays PATH up to the time or the command that you give. The keys that "
       "match are compared with the live ones, "
       "and the plan is shown. A key that exists is left alone without --replace. So is one that "
       "keeps changing while it is replaced, and it then exits 1. If it is stopped "
       "halfway, run it again.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds.",
       for_writing(joined(
           {live_options(),
            key_options(),
            {{"replace", "", "Also replace keys that exist and are different, after saving them"},
             {"delete-extra", "",
              "Also delete the keys that match and that only the server has, after saving them"},
             into_db_option(),
             {"functions", "", "Also put back the function libraries; without --match, only those"},
             {"prefix", "TEXT",
              "Put this before each name, so that copies land beside the live keys"}},
            point_options(),
            connection_options(),
            store_reading_options()})),
       {"aofctl recover /backup/redis --into 127.0.0.1:6379 --match 'user:*' --to 14:00",
        "aofctl recover /backup/redis --into 127.0.0.1:6379 --match cart:7 --before-last DEL"}},
      [](const Invocation& run) { return copy_from_history(run, run_recover); }};
}

}  // namespace aofkit::cli
