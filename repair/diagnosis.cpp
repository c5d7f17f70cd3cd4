#include <algorithm>
#include <set>

#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/startup/damaged_start.h>
#include <aofkit/aofdir/startup/objections.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/warnings.h>

namespace aofkit {
namespace {

// Judging this much takes far less time than the program needs to start.
constexpr ByteCount kSmallSize = 256 * kKiB;

bool is_among_commands(FindingKind kind) {
  return kind == FindingKind::torn_tail || kind == FindingKind::open_transaction ||
         kind == FindingKind::corrupt;
}

void add_findings(const std::vector<ExaminedPart>& parts, const CommandJudge& judge,
                  const DiagnosisOptions& options, Diagnosis& diagnosis) {
  // Parts that only a mended manifest lists are judged, but no server reads them yet.
  const std::vector<Part>& loads = diagnosis.startup.loads;
  const bool are_loaded =
      !loads.empty() && std::ranges::any_of(parts, [&loads](const ExaminedPart& examined) {
        return examined.part.path == loads.front().path;
      });
  std::set<std::string_view> tolerated;
  for (const ExaminedPart& examined : parts) {
    if (!examined.found.damage.empty() &&
        loads_despite_damage(examined.part, examined.found, diagnosis.startup.settings)) {
      tolerated.insert(examined.part.entry.file);
    }
  }
  for (Finding& finding : findings_in(parts, diagnosis.view.location,
                                      diagnosis.startup.dump.has_value(), options.target)) {
    const bool is_tolerated = is_among_commands(finding.kind) && tolerated.contains(finding.file);
    finding.stops_start = finding.stops_start && are_loaded && !is_tolerated;
    diagnosis.findings.push_back(std::move(finding));
  }
  std::vector<Content> contents;
  contents.reserve(parts.size());
  for (const ExaminedPart& examined : parts) {
    contents.push_back({&examined.part, &examined.found, examined.has_suspect});
  }
  for (Surprise& objection : objections_to(contents, diagnosis.view, diagnosis.startup.settings,
                                           options.target, judge, options.progress)) {
    objection.stops_start = objection.stops_start && are_loaded;
    diagnosis.findings.push_back(finding_of(objection));
    diagnosis.objections.push_back(std::move(objection));
  }
}

/// The manifest's judge reads no part, and so cannot count.
void count_commands_after_missing_parts(Diagnosis& diagnosis) {
  std::map<std::string_view, std::uint64_t> after;
  std::uint64_t commands = 0;
  for (auto examined = diagnosis.parts.rbegin(); examined != diagnosis.parts.rend(); ++examined) {
    if (!examined->part.info) after[examined->part.entry.file] = commands;
    commands += examined->found.whole_commands();
  }
  for (Finding& finding : diagnosis.manifest.findings) {
    if (finding.cut) finding.cut->commands = after[finding.file];
  }
}

bool has_new_manifest(FileSystem& files, const View& view) {
  const auto now = files.info(view.location.manifest);
  const auto& then = view.manifest_info;
  return now && (!then || now->id != then->id || now->modified != then->modified);
}

/// A running server can list a new part, and write to it, just after the view was taken.
void judge_current_manifest(FileSystem& files, Diagnosis& diagnosis) {
  constexpr int kMostTries = 100;
  View& view = diagnosis.view;
  for (int tries = 1;; ++tries) {
    diagnosis.manifest = judge_manifest(files, view);
    if (diagnosis.manifest.findings.empty() || tries == kMostTries ||
        !has_new_manifest(files, view)) {
      return;
    }
    view = View::pin(files, view.location);
  }
}

std::optional<Loader> loader_for(const Diagnosis& diagnosis, const DiagnosisOptions& options) {
  if (!diagnosis.read_content) return std::nullopt;
  return Loader{options.target, diagnosis.startup.settings.sanitizes};
}

void diagnose_aof(FileSystem& files, const CommandJudge& judge, const DiagnosisOptions& options,
                  Diagnosis& diagnosis) {
  const View& view = diagnosis.view;
  const auto& mended = diagnosis.manifest.mended;
  const auto rebuilt = mended && *mended != view.manifest
                           ? std::optional{View::pin_as(files, view.location, *mended)}
                           : std::nullopt;
  diagnosis.parts = examine_each(rebuilt ? rebuilt->parts : view.parts, judge,
                                 loader_for(diagnosis, options), options.progress);
  if (const auto later = parts_after_named(files, view.location); later && total_size(*later) > 0) {
    diagnosis.parts.front().ends_in_tail = false;
  }
  count_commands_after_missing_parts(diagnosis);
  const bool is_loaded = diagnosis.startup.settings.appendonly.value_or(true);
  diagnosis.findings = diagnosis.manifest.findings;
  for (Finding& finding : diagnosis.findings) {
    // A server reads the manifest even with AOF switched off.
    const bool is_unreadable = finding.kind == FindingKind::bad_manifest &&
                               (view.manifest_error || !view.departures.empty());
    finding.stops_start = is_unreadable || (is_loaded && finding.kind == FindingKind::missing_file);
  }
  add_findings(diagnosis.parts, judge, options, diagnosis);
}

/// A repair of this AOF leaves those files alone.
void add_findings_of_preloaded(FileSystem& files, const DiagnosisOptions& options,
                               Diagnosis& diagnosis) {
  for (Finding& finding : diagnose(files, *diagnosis.startup.preloaded,
                                   {options.target, options.depth, false, options.progress})
                              .findings) {
    if (finding.severity == Severity::warning) continue;
    diagnosis.findings.push_back(
        {.kind = finding.kind == FindingKind::too_new ? FindingKind::server_settings : finding.kind,
         .file = finding.file,
         .offset = finding.offset,
         .message = "in what 'preload-file' names: " + finding.message,
         .advice = finding.advice,
         .stops_start = finding.stops_start});
  }
}

}  // namespace

Diagnosis diagnose(FileSystem& files, View view, const DiagnosisOptions& options) {
  require_known_archive_version(view.manifest);
  Diagnosis diagnosis{.view = std::move(view)};
  if (!options.only_dump) judge_current_manifest(files, diagnosis);
  // The manifest has them, and each further copy of a part would hold up to 16 MiB again.
  for (Part& part : diagnosis.view.parts) part.entry.comments = std::vector<std::string>{};
  diagnosis.startup = predict_startup(files, diagnosis.view, options.target);
  const Startup& startup = diagnosis.startup;
  const bool reads_dump =
      startup.dump && (options.only_dump || (startup.loads_dump() && !startup.preloaded) ||
                       diagnosis.view.layout == Layout::rdb_only);
  const bool is_small =
      total_size(diagnosis.view.parts) + (reads_dump ? startup.dump->size() : 0) <= kSmallSize;
  diagnosis.read_content =
      options.depth == Depth::content || (options.depth == Depth::content_if_small && is_small);
  const CommandJudge judge{options.target, startup.settings, diagnosis.read_content};
  if (!options.only_dump) diagnose_aof(files, judge, options, diagnosis);
  if (reads_dump) {
    diagnosis.dump =
        examine_each({*startup.dump}, judge, loader_for(diagnosis, options), options.progress);
    add_findings(diagnosis.dump, judge, options, diagnosis);
  }
  if (startup.preloaded) add_findings_of_preloaded(files, options, diagnosis);
  for (const Surprise& surprise : startup.surprises) {
    diagnosis.findings.push_back(finding_of(surprise));
  }
  for (Finding& finding : stale_temp_findings(files, diagnosis.view)) {
    diagnosis.findings.push_back(std::move(finding));
  }
  return diagnosis;
}

}  // namespace aofkit
