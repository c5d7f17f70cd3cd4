#include <algorithm>
#include <array>

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/io/cold_object.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/repair/diagnosis.h>

namespace aofkit {
namespace {

void check_history(const View& view, const Progress& progress, CheckReport& report) {
  std::vector<PartList> history = generations_of(view);
  history.pop_back();
  for (const PartList& generation : history) {
    std::vector<Finding> findings;
    try {
      findings = findings_in(examine_each(generation, CommandJudge{{}, {}}, std::nullopt, progress),
                             view.location, false, {});
    } catch (const ColdObject&) {
      continue;  // The store's audit warns of it.
    }
    for (const Part& part : generation) {
      if (!part.info) {
        findings.push_back({.kind = FindingKind::missing_file,
                            .file = part.entry.file,
                            .message = "it is missing"});
      }
    }
    for (Finding& finding : findings) {
      if (finding.severity == Severity::warning) continue;
      finding = {
          .kind = finding.severity == Severity::mendable ? FindingKind::corrupt : finding.kind,
          .file = finding.file,
          .offset = finding.offset,
          .message = "in the archive's history: " + finding.message,
          .advice =
              "put the file back from another copy of the archive; other generations can still be "
              "restored"};
    }
    report.findings.insert(report.findings.end(), findings.begin(), findings.end());
    report.files += generation.size();
    report.bytes += total_size(generation);
  }
}

void run_trial(const std::vector<ExaminedPart>& parts, const Location& location,
               const CheckOptions& options, CheckReport& report) {
  std::vector<PartRange> ranges;
  ranges.reserve(parts.size());
  for (const ExaminedPart& examined : parts) {
    ranges.push_back(range_of(examined.part, examined.found));
  }
  try {
    Materialized data = materialize(ranges, PrivateFolder{},
                                    {.need = Need::load,
                                     .scratch = options.scratch,
                                     .inherited = location.server_settings,
                                     .progress = options.progress,
                                     .mends_base = false,
                                     .loads_every_key = true});
    report.passed_trial = true;
    report.trial_warnings = std::move(data.warnings);
  } catch (const TooLittleMemory&) {
    throw;
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged && error.kind() != ErrorKind::refused) throw;
    const std::string hint = !location.redis_conf
                                 ? "give the redis.conf as PATH, so that its modules and renamed "
                                   "commands apply, or try another --redis-server"
                                 : "load the module or allow the command in the redis.conf, or try "
                                   "another --redis-server";
    const auto named = std::ranges::find_if(ranges, [&error](const PartRange& range) {
      return contains(error.what(), range.part.entry.file);
    });
    report.findings.push_back(
        {.kind = FindingKind::trial_failed,
         .file = (named == ranges.end() ? ranges.back() : *named).part.entry.file,
         .message = error.cause(),
         .advice = error.context().advice.empty() ? hint : error.context().advice,
         .stops_start = true});
  }
}

void require_something_to_check(const Diagnosis& diagnosis) {
  const View& view = diagnosis.view;
  if (!view.parts.empty() || !diagnosis.dump.empty() || view.layout == Layout::multi_part ||
      diagnosis.startup.settings.preload_file) {
    return;
  }
  for (const Surprise& surprise : diagnosis.startup.surprises) {
    if (surprise.kind != Surprise::Kind::ignored_data) continue;
    throw Error(ErrorKind::failed,
                fmt::format("holds no AOF and no {}; {}: {}", view.location.rdb_file.filename(),
                            surprise.path.filename(), surprise.explanation),
                {.file = view.location.dir, .advice = surprise.advice});
  }
  view.require_complete();
}

}  // namespace

std::string_view to_string(FindingKind kind) {
  constexpr std::array<std::string_view, 15> kNames{
      "torn-tail",        "open-transaction", "corrupt",     "bad-rdb",         "bad-manifest",
      "missing-manifest", "missing-file",     "too-new",     "trial-failed",    "unsupported-rdb",
      "ignored-data",     "stale-temp",       "permissions", "server-settings", "cluster-node"};
  return kNames.at(static_cast<std::size_t>(kind));
}

std::string to_string(const Loss& loss) {
  return counted(loss.bytes, "byte") + " and " + counted(loss.commands, "whole command");
}

Severity CheckReport::verdict() const {
  Severity gravest = Severity::warning;
  for (const Finding& finding : findings) gravest = std::max(gravest, finding.severity);
  return gravest;
}

CheckReport check(FileSystem& files, const Location& location, const CheckOptions& options) {
  const Diagnosis diagnosis =
      diagnose(files, View::pin(files, location),
               {.target = options.target,
                .depth = options.target ? Depth::content : Depth::content_if_small,
                .progress = options.progress});
  const View& view = diagnosis.view;
  require_something_to_check(diagnosis);
  const Startup& startup = diagnosis.startup;
  CheckReport report{.layout = view.layout,
                     .in_use = usage_of(files, view).in_use == Answer::yes,
                     .files = diagnosis.parts.size() + diagnosis.dump.size(),
                     .findings = diagnosis.findings,
                     .loads = startup.names_loaded(),
                     .loads_text = startup.describe(),
                     .read_content = diagnosis.read_content};
  const std::vector<ExaminedPart>& data = diagnosis.dump.empty() ? diagnosis.parts : diagnosis.dump;
  for (const ExaminedPart& examined : diagnosis.parts) report.bytes += examined.part.size();
  for (const ExaminedPart& examined : diagnosis.dump) report.bytes += examined.part.size();
  for (const ExaminedPart& examined : data) {
    report.commands += examined.found.commands;
    if (examined.found.rdb) report.rdb_keys += examined.found.rdb->keys;
  }
  if (!data.empty()) report.base_rdb = data.front().found.rdb;
  const bool is_loadable = std::ranges::none_of(report.findings, [](const Finding& finding) {
    const bool is_of_content =
        finding.kind == FindingKind::too_new ||
        (finding.kind == FindingKind::corrupt && finding.salvage && !finding.cut);
    return finding.severity == Severity::needs_decision ? !is_of_content
                                                        : finding.kind == FindingKind::corrupt;
  });
  if (options.trial && !data.empty() && is_loadable) run_trial(data, location, options, report);
  report.starts = std::ranges::none_of(report.findings, &Finding::stops_start);
  if (is_archive(view.manifest)) check_history(view, options.progress, report);
  return report;
}

}  // namespace aofkit
