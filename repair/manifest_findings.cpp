#include <algorithm>
#include <set>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/manifest_findings.h>

namespace aofkit {
namespace {

/// The manifest that the files on disk spell out, or why they spell out none.
struct Rebuilt {
  std::optional<Manifest> manifest;
  std::string obstacle;
};

/// A rewrite raises both numbers, and the incr that it starts is written after its snapshot.
bool may_be_covered(FileSystem& files, const Path& folder, const std::vector<Entry>& incrs,
                    const Entry& base) {
  const auto first = files.info(folder / incrs.front().file);
  if (!first || first->size == 0 || !is_regular_file(files, folder / base.file)) return false;
  if (incrs.front().seq < base.seq && base.seq <= incrs.back().seq) return true;
  const auto created = rdb_creation_time(*open_existing(files, folder / base.file));
  return created && first->modified + std::chrono::seconds{1} < *created;
}

/// From exactly one base and consecutive incrs that it does not seem to cover. Entries that are
/// already listed keep their keys and comments.
Rebuilt rebuild_manifest(FileSystem& files, const View& view) {
  std::vector<Entry> bases;
  std::vector<Entry> incrs;
  std::set<std::string> gone;
  const auto sort_in = [&](const Entry& entry) {
    const auto name = parse_part_name(entry.file);
    (name && name->type == PartType::incr ? incrs : bases).push_back(entry);
  };
  for (const std::string& file : view.unlisted) {
    sort_in({file, parse_part_name(file).value_or(PartName{.seq = Seq{1}}).seq});
  }
  for (const auto* parts : {&view.parts, &view.history}) {
    for (const Part& part : *parts) {
      if (part.info) {
        sort_in(part.entry);
      } else {
        gone.insert(part.entry.file);
      }
    }
  }

  if (bases.empty()) return {.obstacle = "there is no base"};
  if (bases.size() > 1) {
    return {.obstacle = fmt::format(
                "there are {} bases, and replaying an incr that a base covers would corrupt data",
                bases.size())};
  }
  std::ranges::sort(incrs, {}, &Entry::seq);
  const auto hole = std::ranges::adjacent_find(incrs, [](const Entry& earlier, const Entry& later) {
    return later.seq == earlier.seq || later.seq - 1 != earlier.seq;
  });
  if (hole != incrs.end()) {
    return {.obstacle = fmt::format("no incr directly follows incr {}", hole->seq)};
  }
  if (!incrs.empty() && may_be_covered(files, view.location.aof_dir, incrs, bases.front())) {
    return {.obstacle = "the base may already cover " + printable(incrs.front().file)};
  }
  return {Manifest{bases.front(), {}, incrs, without_files(view.manifest, gone).closing_comments}};
}

class ManifestJudge {
 public:
  ManifestJudge(FileSystem& files, const View& view)
      : files_(files), view_(view), location_(view.location) {}

  ManifestVerdict judge() && {
    if (view_.layout == Layout::legacy) {
      judge_beside_single_file();
    } else if (view_.manifest_error) {
      judge_unreadable();
    } else if (view_.layout == Layout::multi_part && view_.manifest.lists_no_data()) {
      judge_listing_nothing();
    } else {
      judge_listing();
    }
    return std::move(verdict_);
  }

 private:
  void report(FindingKind kind, std::string file, std::string message, const Rebuilt& cure) {
    if (cure.manifest) verdict_.mended = cure.manifest;
    verdict_.findings.push_back(
        {.kind = kind,
         .severity = cure.manifest ? Severity::mendable : Severity::needs_decision,
         .file = std::move(file),
         .message = cure.obstacle.empty() ? std::move(message)
                                          : fmt::format("{}; aofkit will not guess, since {}",
                                                        message, cure.obstacle),
         .advice = cure.manifest ? Remedy{Cure::repair, location_}.text()
                                 : "put the right files back from a backup, or write the manifest "
                                   "by hand; then run: " +
                                       Remedy{Cure::check, location_}.text()});
  }

  [[nodiscard]] std::string manifest_file() const { return location_.manifest.filename().string(); }

  void report_departures(const Rebuilt& cure) {
    for (const Departure& departure : view_.departures) {
      report(
          FindingKind::bad_manifest, manifest_file(),
          fmt::format("line {}: {}, so a server refuses to start", departure.line, departure.what),
          cure);
    }
  }

  [[nodiscard]] bool has_unlisted_data() const {
    return std::ranges::any_of(view_.unlisted, [this](const std::string& file) {
      const auto info = files_.info(location_.aof_dir / file);
      return (info && info->size > 0) || !file.ends_with(".incr.aof");
    });
  }

  void judge_beside_single_file() {
    if (has_unlisted_data()) {
      report(
          FindingKind::missing_manifest, manifest_file(),
          "no manifest lists the parts, so a server would load the single file and write over them",
          {.obstacle = "either of the two may be the right data"});
    } else if (!view_.departures.empty()) {
      report_departures({Manifest{}});
      verdict_.mended.reset();
      verdict_.remove = true;
    }
  }

  void judge_unreadable() {
    const Error& error = *view_.manifest_error;
    const auto line = error.context().line;
    const Rebuilt rebuilt = rebuild_manifest(files_, view_);
    const bool is_torn = rebuilt.manifest && is_stump_of(*rebuilt.manifest);
    report(FindingKind::bad_manifest, manifest_file(),
           line ? fmt::format("line {}: {}", *line, error.cause()) : error.cause(),
           is_torn ? rebuilt : Rebuilt{});
    if (is_torn) return;
    verdict_.findings.back().advice = fmt::format(
        "correct it by hand{}: {}",
        rebuilt.manifest ? ", or move it away to have it rebuilt; then run" : ", then run",
        Remedy{Cure::repair, location_});
  }

  /// Whether the manifest is the start of this one, as a torn write leaves it.
  [[nodiscard]] bool is_stump_of(const Manifest& whole) const {
    const std::string text = write_manifest(whole);
    if (view_.manifest_info->size > text.size() + 4 * kKiB) return false;
    const std::string bytes = read_small_file(files_, location_.manifest, kMaxManifestSize);
    return text.starts_with(bytes.substr(0, bytes.find_last_not_of('\0') + 1));
  }

  void judge_listing_nothing() {
    if (is_archive(view_.manifest)) return;
    if (!has_unlisted_data() && view_.departures.empty()) return;
    if (!view_.manifest_info) {
      report(FindingKind::missing_manifest, manifest_file(),
             "the manifest is missing, so a server would start empty and write over the parts",
             rebuild_manifest(files_, view_));
    } else if (view_.departures.empty()) {
      report(FindingKind::bad_manifest, manifest_file(),
             "the manifest lists no parts, so a server would start empty and write over them",
             rebuild_manifest(files_, view_));
    } else {
      report_departures(rebuild_manifest(files_, view_));
    }
  }

  void judge_listing() {
    if (!view_.departures.empty()) report_departures({view_.manifest});
    std::set<std::string_view> seen;
    bool any_missing = false;
    for (const Part& part : view_.parts) {
      if (!seen.insert(part.entry.file).second) {
        report(FindingKind::bad_manifest, manifest_file(),
               printable(part.entry.file) + " is listed twice, so a server would replay it twice",
               {});
      }
      any_missing = any_missing || !part.info;
    }
    if (any_missing) return judge_missing_parts();
    for (const Part& part : view_.history) {
      if (seen.contains(part.entry.file)) {
        report(
            FindingKind::bad_manifest, manifest_file(),
            printable(part.entry.file) + " is also listed as history, so a server would delete it",
            {});
      }
    }
    if (!is_archive(view_.manifest) && !judge_newer_generation()) judge_unlisted_parts();
  }

  /// A newer base covers at least the first incr that was listed, so that one must be gone too.
  void judge_missing_parts() {
    Rebuilt cure = rebuild_manifest(files_, view_);
    const Manifest& listed = view_.manifest;
    if (cure.manifest) {
      const Manifest& found = *cure.manifest;
      const bool is_newer =
          listed.base ? found.base->seq > listed.base->seq : !listed.lists(found.base->file);
      const bool follows =
          !found.incrs.empty() &&
          (listed.incrs.empty() || (found.incrs.front().seq > listed.incrs.front().seq &&
                                    found.incrs.back().seq >= listed.incrs.back().seq));
      if (!is_newer || !follows) cure = {};
    } else {
      cure = {};
    }
    ByteCount after = total_size(view_.parts);
    for (const Part& part : view_.parts) {
      after -= part.size();
      if (part.info) continue;
      report(FindingKind::missing_file, part.entry.file,
             cure.manifest
                 ? "the manifest is outdated: it lists this missing file, which a newer base "
                   "supersedes"
                 : "the manifest lists this file, but it is missing or is not a regular file",
             cure);
      if (!cure.manifest && view_.parts.front().info && !part.in_archive) {
        offer_to_do_without(after);
      }
    }
  }

  /// For a missing incr, which `after` bytes of others follow.
  void offer_to_do_without(ByteCount after) {
    Finding& finding = verdict_.findings.back();
    finding.cut = Loss{after};
    finding.salvage = Loss{};
    finding.advice =
        fmt::format("put it back from a backup; with none: {} (keeps only what precedes it)",
                    Remedy{Cure::cut, location_});
    if (after > 0) {
      finding.advice +=
          fmt::format(", or {} (keeps the later commands too)", Remedy{Cure::salvage, location_});
    }
  }

  /// A server that lost its manifest starts empty and from 1, and would later write over the real
  /// data.
  bool judge_newer_generation() {
    const auto newer = [this](PartType type) {
      return std::ranges::find_if(
          view_.unlisted, [type, next = next_seq(view_.manifest, type)](const std::string& file) {
            const auto name = parse_part_name(file);
            return name && name->type == type && name->seq >= next;
          });
    };
    if (view_.unlisted.empty()) return false;
    const auto base = newer(PartType::base);
    const auto incr = newer(PartType::incr);
    if (base == view_.unlisted.end() || incr == view_.unlisted.end()) return false;
    verdict_.findings.push_back(
        {.kind = FindingKind::bad_manifest,
         .file = manifest_file(),
         .message = fmt::format("{} and {} are newer than all that it lists; a server ignores "
                                "them, and will write over them",
                                printable(*base), printable(*incr)),
         .advice =
             fmt::format("to load them, move the manifest and the parts that it lists out of the "
                         "directory, and run: {}; otherwise move those two out",
                         Remedy{Cure::repair, location_})});
    return true;
  }

  /// An unlisted incr with commands, or an unlisted base where none is listed: a line may have been
  /// lost.
  void judge_unlisted_parts() {
    const Manifest& listed = view_.manifest;
    const Rebuilt cure = view_.unlisted.empty() ? Rebuilt{} : rebuild_manifest(files_, view_);
    for (const std::string& file : view_.unlisted) {
      const auto name = parse_part_name(file);
      const auto info = files_.info(location_.aof_dir / file);
      const bool is_incr = name && name->type == PartType::incr;
      if (!info || info->size == 0 || (!is_incr && listed.base)) continue;
      if (cure.manifest && fits(*cure.manifest, is_incr ? name->seq : Seq{}, *info)) {
        return report(FindingKind::bad_manifest, manifest_file(),
                      "the manifest is outdated: it does not list " + printable(file), cure);
      }
      if (is_incr && !listed.incrs.empty() && name->seq < listed.incrs.front().seq) continue;
      verdict_.findings.push_back(
          {.kind = FindingKind::ignored_data,
           .severity = Severity::warning,
           .file = file,
           .message = "the manifest does not list this part, so a server will ignore it and may "
                      "write over it",
           .advice = Remedy{Cure::check, Operand{location_.aof_dir / file}}.text()});
    }
  }

  /// Whether `whole` can only be the listed parts together with the unlisted one.
  [[nodiscard]] bool fits(const Manifest& whole, Seq unlisted_incr,
                          const FileInfo& unlisted) const {
    const Manifest& listed = view_.manifest;
    // Beside several incrs, a base may be that of a first rewrite that was never committed.
    if (!listed.base) return whole.incrs.size() == 1;
    if (whole.base != listed.base) return false;
    if (listed.incrs.empty()) return true;
    if (unlisted_incr < listed.incrs.front().seq) return whole.incrs.front().seq == whole.base->seq;
    // If a server has written to the last listed incr since, the two no longer fit together.
    return whole.incrs.front() == listed.incrs.front() &&
           (unlisted_incr < listed.incrs.back().seq ||
            unlisted.modified >= view_.parts.back().info->modified);
  }

  FileSystem& files_;
  const View& view_;
  const Location& location_;
  ManifestVerdict verdict_;
};

}  // namespace

ManifestVerdict judge_manifest(FileSystem& files, const View& view) {
  return view.location.only_file ? ManifestVerdict{} : ManifestJudge{files, view}.judge();
}

}  // namespace aofkit
