#include "tools/aofctl/verbs/drill.h"

#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/drill/checksum_reading.h>
#include <aofkit/archive/drill/drill.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/rough_duration.h>
#include <aofkit/manifest/archive_format.h>

#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

struct DrillReport {
  std::optional<Rehearsal> newest;  ///< Nothing if it failed, which is among the problems.
  bool has_history = false;         ///< The history was asked for.
  bool is_archive = true;
  std::vector<GenerationOutcome> generations;
  std::vector<std::string> problems;
  std::vector<std::string> warnings;
  std::vector<KeptOutcome> kept;  ///< Those that loaded.

  [[nodiscard]] bool has_passed() const {
    return problems.empty() && std::ranges::none_of(generations, &GenerationOutcome::has_failed);
  }
};

std::string text_of(const std::optional<DrillFailure>& failure) {
  if (!failure) return {};
  const std::string& advice = failure->error.context().advice;
  return failure->error.what() + (advice.empty() ? "" : "; next: " + advice);
}

std::string_view word_for(BaseMaker maker) {
  if (maker == BaseMaker::unknown) return "unknown";
  return maker == BaseMaker::server ? "server" : "scratch-server";
}

std::string_view phrase_for(BaseMaker maker) {
  if (maker == BaseMaker::unknown) return "nothing records who made it";
  return maker == BaseMaker::server ? "it came from the server itself" : "a scratch server made it";
}

std::string_view word_for(Mismatch mismatch) {
  constexpr std::array<std::string_view, 4> kWords{"only-in-replay", "only-in-base", "value",
                                                   "expiry"};
  return kWords.at(static_cast<std::size_t>(mismatch));
}

std::string_view phrase_for(Mismatch mismatch) {
  constexpr std::array<std::string_view, 4> kPhrases{
      "only the replay has it", "only the base has it", "its value differs", "its expiry differs"};
  return kPhrases.at(static_cast<std::size_t>(mismatch));
}

std::string_view word_for(const GenerationOutcome& outcome) {
  constexpr std::array<std::string_view, 3> kWords{"same", "differs", "only-loads"};
  return outcome.proof ? kWords.at(static_cast<std::size_t>(outcome.proof->result)) : "damaged";
}

Json null_if_empty(const std::string& text) { return text.empty() ? Json() : json_of(text); }

Json outcome_to_json(const GenerationOutcome& outcome) {
  const GenerationProof proof =
      outcome.proof.value_or(GenerationProof{.reason = text_of(outcome.failure)});
  Json keys = Json::array();
  for (const DifferingKey& key : proof.comparison.examples) {
    keys.push_back({{"db", json_of(key.db)},
                    {"key", json_of(key.name)},
                    {"difference", word_for(key.mismatch)}});
  }
  return {{"shard", null_if_empty(outcome.shard)},
          {"file", json_of(outcome.file)},
          {"made_by", word_for(outcome.maker)},
          {"result", word_for(outcome)},
          {"reason", null_if_empty(proof.reason)},
          {"next_base", null_if_empty(proof.next_base)},
          {"next_made_by", proof.next_base.empty() ? Json() : Json(word_for(proof.next_maker))},
          {"keys", proof.comparison.keys},
          {"keys_not_compared", proof.comparison.opaque_keys},
          {"differing_keys", proof.comparison.differing},
          {"functions_differ", proof.comparison.functions_differ},
          {"examples", keys}};
}

Json newest_to_json(const Rehearsal& newest) {
  const auto seconds = [](Duration duration) {
    return std::chrono::duration<double>{duration}.count();
  };
  return {{"to", json_of(newest.second)},
          {"bytes", newest.bytes},
          {"commands", newest.commands},
          {"keys", newest.keys},
          {"expiring_keys", newest.expiring_keys},
          {"memory", newest.memory},
          {"server", newest.server},
          {"base", null_if_empty(newest.base)},
          {"base_made_by", newest.base.empty() ? Json() : Json(word_for(newest.base_maker))},
          {"restore_seconds", seconds(newest.restore_time)},
          {"load_seconds", seconds(newest.load_time)},
          {"load_sliced", newest.is_sliced},
          {"recovery_seconds", seconds(newest.recovery_time())}};
}

Json drill_to_json(const DrillReport& report) {
  Json object{{"ok", report.has_passed()}};
  Json newest = newest_to_json(report.newest.value_or(Rehearsal{}));
  if (!report.newest) std::ranges::fill(newest, Json());
  object.update(newest);
  object["generations"] = Json::array();
  for (const GenerationOutcome& outcome : report.generations) {
    object["generations"].push_back(outcome_to_json(outcome));
  }
  object["kept"] = Json::array();
  for (const KeptOutcome& kept : report.kept) {
    object["kept"].push_back(
        {{"time", json_of(kept.second)}, {"tiers", names_of(kept.tiers)}, {"keys", kept.keys}});
  }
  object.update({{"problems", report.problems}, {"warnings", report.warnings}});
  return object;
}

void print_newest(Console& console, const Rehearsal& newest) {
  console.line(fmt::format("restored {}{}: {}, in {}",
                           newest.second ? format_time(*newest.second) : "the newest state",
                           newest.shards > 0 ? " for " + counted(newest.shards, "shard") : "",
                           format_size(newest.bytes), format_roughly(newest.restore_time)));
  if (!newest.base.empty()) {
    console.line(
        fmt::format("its base is {}; {}", printable(newest.base), phrase_for(newest.base_maker)));
  }
  console.line(fmt::format("{} loaded {}{} in {}: {} ({} with an expiry), in {} of memory",
                           newest.server, newest.shards > 0 ? "the slowest shard" : "it",
                           newest.is_sliced ? ", in slices," : "", format_roughly(newest.load_time),
                           counted(newest.keys, "key") + (newest.shards > 0 ? " in all" : ""),
                           newest.expiring_keys, format_size(newest.memory)));
  console.line(fmt::format("a real recovery would take {} {} on this machine",
                           newest.is_sliced ? "at least" : "about",
                           format_roughly(newest.recovery_time())));
}

void print_outcome(Console& console, const GenerationOutcome& outcome) {
  const std::string name =
      (outcome.shard.empty() ? "" : outcome.shard + '/') + printable(outcome.file);
  if (!outcome.proof) {
    return console.line(fmt::format("{} {}: {}", console.styled(Tone::bad, "damaged:"), name,
                                    text_of(outcome.failure)));
  }
  const GenerationProof& proof = *outcome.proof;
  if (proof.result == ProofResult::only_loads) {
    return console.line(fmt::format("{} {} loads, and could not be compared: {}",
                                    console.styled(Tone::warning, "unproven:"), name,
                                    proof.reason));
  }
  const std::string witness =
      fmt::format("{} ({})", printable(proof.next_base), phrase_for(proof.next_maker));
  const SnapshotComparison& comparison = proof.comparison;
  if (proof.result == ProofResult::same) {
    console.line(fmt::format("{} {} replays to the {} of {}", console.styled(Tone::good, "same:"),
                             name, counted(comparison.keys, "key"), witness));
  } else {
    console.line(fmt::format("{} {} does not replay to {}: {}",
                             console.styled(Tone::bad, "differs:"), name, witness,
                             describe_differences(comparison)));
  }
  for (const DifferingKey& key : comparison.examples) {
    console.line(
        fmt::format("  db {} {}: {}", key.db, config_word(key.name), phrase_for(key.mismatch)));
  }
  if (comparison.opaque_keys > 0) {
    console.line(fmt::format(
        "  only the names and expiries of {} were compared, since aofkit cannot read such values",
        counted(comparison.opaque_keys, "key")));
  }
}

void print_history(Console& console, const DrillReport& report) {
  console.line("");
  if (report.generations.empty()) return console.line("there is no older generation to replay");
  std::size_t compared = 0;
  std::size_t witnessed = 0;
  for (const GenerationOutcome& outcome : report.generations) {
    print_outcome(console, outcome);
    if (!outcome.proof || outcome.proof->result == ProofResult::only_loads) continue;
    ++compared;
    witnessed += outcome.proof->next_maker == BaseMaker::server ? 1U : 0U;
  }
  if (!report.is_archive) {
    console.line(
        "this is no archive: its bases came from the server itself, unless aofctl rewrite was run "
        "on it");
    if (!report.has_passed()) {
      console.line(
          "keys also differ if AOF was switched off between two generations, or the server took a "
          "full sync");
    }
  } else if (compared > 0) {
    console.line(fmt::format("{} of {} had an independent witness: a base from the server itself",
                             witnessed, counted(compared, "comparison")));
  }
}

void print_drill(Console& console, const DrillReport& report) {
  if (console.is_json()) return console.json(drill_to_json(report));
  if (report.newest) print_newest(console, *report.newest);
  for (const KeptOutcome& kept : report.kept) {
    console.line(fmt::format("restored and loaded {}: {}", describe_kept(kept.second, kept.tiers),
                             counted(kept.keys, "key")));
  }
  if (report.has_history) print_history(console, report);
  for (const std::string& problem : report.problems) {
    console.line(console.styled(Tone::bad, "problem: ") + problem);
  }
  for (const std::string& warning : report.warnings) console.warn(warning);
  console.line(report.has_passed() ? console.styled(Tone::good, "the drill passed")
                                   : console.styled(Tone::bad, "the drill failed"));
}

void add_once(std::vector<std::string>& texts, const std::string& text) {
  if (std::ranges::count(texts, text) == 0) texts.push_back(text);
}

DrillReport report_of(const DrillResult& result, bool has_history) {
  DrillReport report{result.of_newest ? std::nullopt : result.newest, has_history,
                     result.is_archive, result.generations};
  if (report.newest) report.warnings = report.newest->warnings;
  if (result.of_newest) {
    report.problems = {"the newest second cannot be restored: " + text_of(result.of_newest)};
  }
  for (const std::string& problem : result.problems) add_once(report.problems, problem);
  for (const auto& failure : {result.of_checksums, result.of_history, result.of_audit}) {
    if (failure) add_once(report.problems, text_of(failure));
  }
  for (const auto& [member, reading] : result.checksums) {
    for (const DrillFault& fault : reading.faults) {
      // A shard's older generations have their own results.
      if (Share::of_log(member) || fault.is_of_newest) add_once(report.problems, fault.text);
    }
  }
  for (const GenerationOutcome& outcome : result.generations) {
    for (const std::string& warning : outcome.proof.value_or(GenerationProof{}).warnings) {
      add_once(report.warnings, warning);
    }
  }
  for (const KeptOutcome& kept : result.kept) {
    if (!kept.failure) {
      report.kept.push_back(kept);
      continue;
    }
    add_once(kept.failure->is_cold ? report.warnings : report.problems,
             fmt::format("{} cannot be restored: {}", describe_kept(kept.second, kept.tiers),
                         text_of(kept.failure)));
  }
  std::erase_if(report.generations, [&report](const GenerationOutcome& outcome) {
    const bool is_cold = outcome.failure && outcome.failure->is_cold;
    if (is_cold) {
      add_once(report.warnings, "a generation is not replayed: " + text_of(outcome.failure));
    }
    return is_cold;
  });
  for (const Error& problem : result.damaged_objects) {
    add_once(has_history ? report.problems : report.warnings, problem.what());
  }
  return report;
}

/// An old backup is just that. An old second in what aofd has not finished with is a fault.
void judge_age(DrillReport& report, std::optional<Duration> max_age, bool should_be_current,
               Instant now) {
  const auto limit = max_age || !should_be_current ? max_age : kOldAfter;
  if (!report.newest || !limit || *limit == Duration{}) return;
  const auto warning = warning_of_age(report.newest->second, now, *limit);
  if (!warning) return;
  std::erase_if(report.warnings,
                [](const std::string& text) { return text.starts_with("the newest second here"); });
  report.problems.insert(
      report.problems.begin(),
      *warning + (max_age ? "" : "; aofd was not stopped, so it should be recent (see --max-age)"));
}

int run_drill(const Invocation& run) {
  const DrillOptions options{scratch_from(run.arguments), run.console.progress("drilling")};
  const auto max_age = run.arguments.duration("max-age");
  const bool all = run.arguments.has("all");
  const HistoryReader history = run.history();
  // Before a restore that may take hours.
  find_scratch_program(options.scratch);
  const Instant started = wall_clock().now();
  // No other step reads a cluster's logs, or the last generation of a shard that has left.
  DrillPlan plan{
      .reads_checksums = all && history.is_cluster(),
      .proves_history = all,
      .audits = all,
      // It remembers nothing, so the day picks.
      .kept_turn = static_cast<std::uint64_t>(started.time_since_epoch() / std::chrono::days{1}),
      .progress = options.progress,
      .run_replay = [&options](const Replay& replay) { replay(PrivateFolder{}, options); }};
  // With --all, damage in one place must not hide that in another.
  plan.goes_on_after = [all](const Error& error) {
    return all && (error.kind() == ErrorKind::damaged || error.kind() == ErrorKind::mendable);
  };
  DrillReport report = report_of(drill(history, plan), all);
  judge_age(report, max_age, history.is_being_written(), started);
  print_drill(run.console, report);
  return report.has_passed() ? 0 : static_cast<int>(ErrorKind::damaged);
}

}  // namespace

Verb drill_verb() {
  return {
      {"aofctl drill",
       "PATH|STORE",
       "Prove that a restore works, and say how long a recovery would take",
       "It restores the newest second into a private folder under TMPDIR, has a scratch server "
       "load it, and removes "
       "the folder again. What does not fit --memory is loaded in slices. It takes disk for two "
       "copies of the data. PATH is never changed.\n"
       "It also loads one of the seconds that tiers keep, another each day, or with --all each.\n"
       "It exits 3 if the data does not load, is too old or, with --all, if a generation does not "
       "replay to "
       "the data of the base "
       "that follows it.",
       for_reading(joined(
           {{{"all", "",
              "Also replay each older generation, and compare it with the base that follows it"},
             {"max-age", "DURATION",
              "Fail if the newest second is older; 0 is never (default: 2m for an archive that "
              "aofd is writing, or a store that it has not stopped shipping to)"}},
            scratch_options(),
            store_reading_options()})),
       {"aofctl drill /backup/redis", "aofctl drill s3://backups/redis --identity key.txt --all"}},
      run_drill};
}

}  // namespace aofkit::cli
