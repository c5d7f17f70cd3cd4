#include <algorithm>
#include <array>

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/scratch_load.h>
#include <aofkit/aofdir/server/releases.h>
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
    std::vector<Finding> findings = findings_in(examine_each(generation, progress), view.location);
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

void check_target(const Diagnosis& diagnosis, const ServerVersion& target, CheckReport& report) {
  if (diagnosis.parts.empty()) return;
  const auto& rdb = report.base_rdb;
  std::string obstacle;
  if (rdb && rdb->version && !target.can_read(*rdb->version)) {
    obstacle = fmt::format("the base is {}, and {} reads up to {}", rdb->version->header(),
                           target.name(), target.rdb().header());
  } else if (rdb && rdb->verdict == RdbVerdict::wrapped && !has(target, Feature::compressed_rdb)) {
    obstacle = fmt::format("the base is compressed in a way that {} does not know", target.name());
  } else if (report.layout == Layout::multi_part && !has(target, Feature::multi_part)) {
    obstacle = fmt::format("{} does not know multi-part directories, and would ignore this one",
                           target.name());
  }
  if (obstacle.empty()) return;
  report.findings.push_back(
      {.kind = FindingKind::too_new,
       .file = diagnosis.parts.front().part.entry.file,
       .message = obstacle,
       .advice = fmt::format("{} (with --redis-server PROGRAM, one that can read the base)",
                             Remedy{Cure::export_for, diagnosis.view.location, target.name()})});
}

void run_trial(const Diagnosis& diagnosis, const CheckOptions& options, CheckReport& report) {
  const Location& location = diagnosis.view.location;
  std::vector<Slice> slices;
  slices.reserve(diagnosis.parts.size());
  for (const ExaminedPart& examined : diagnosis.parts) {
    slices.push_back(slice_of(examined.part, examined.found));
  }
  try {
    const PrivateFolder folder;
    const ScratchLoad scratch{folder,
                              identify_in(folder, options.scratch, options.progress),
                              slices,
                              {.inherited = location.server_settings,
                               .given = options.scratch.settings,
                               .progress = options.progress}};
    report.passed_trial = true;
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged && error.kind() != ErrorKind::refused) throw;
    const std::string hint = !location.redis_conf
                                 ? "give the redis.conf as PATH, so that its modules and renamed "
                                   "commands apply, or try another --redis-server"
                                 : "load the module or allow the command in the redis.conf, or try "
                                   "another --redis-server";
    const auto named = std::ranges::find_if(slices, [&error](const Slice& slice) {
      return contains(error.what(), slice.part.entry.file);
    });
    report.findings.push_back(
        {.kind = FindingKind::trial_failed,
         .file = (named == slices.end() ? slices.back() : *named).part.entry.file,
         .message = error.cause(),
         .advice = error.context().advice.empty() ? hint : error.context().advice});
  }
}

}  // namespace

std::string_view to_string(FindingKind kind) {
  constexpr std::array<std::string_view, 13> kNames{
      "torn-tail",        "open-transaction", "corrupt",    "bad-rdb",      "bad-manifest",
      "missing-manifest", "missing-file",     "too-new",    "trial-failed", "unsupported-rdb",
      "ignored-data",     "stale-temp",       "permissions"};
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
  const Diagnosis diagnosis = diagnose(files, View::pin(files, location), options.progress);
  const View& view = diagnosis.view;
  if (view.parts.empty() && view.layout != Layout::multi_part) view.require_complete();

  CheckReport report{.layout = view.layout,
                     .in_use = usage_of(files, view).in_use == Answer::yes,
                     .files = diagnosis.parts.size(),
                     .findings = diagnosis.findings};
  for (const ExaminedPart& examined : diagnosis.parts) {
    report.bytes += examined.part.size();
    report.commands += examined.found.commands;
    if (examined.found.rdb) report.rdb_keys += examined.found.rdb->keys;
  }
  if (!diagnosis.parts.empty()) report.base_rdb = diagnosis.parts.front().found.rdb;
  if (options.trial && !diagnosis.parts.empty() && report.verdict() != Severity::needs_decision) {
    run_trial(diagnosis, options, report);
  }
  if (options.target) check_target(diagnosis, *options.target, report);
  if (is_archive(view.manifest)) check_history(view, options.progress, report);
  return report;
}

}  // namespace aofkit
