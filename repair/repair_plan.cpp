#include <algorithm>
#include <map>

#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/remake.h>
#include <aofkit/repair/repair_plan.h>
#include <aofkit/repair/replacement.h>
#include <aofkit/repair/salvage_notes.h>

namespace aofkit {
namespace {

class Planner {
 public:
  Planner(const View& view, const std::optional<Manifest>& mended)
      : view_(view),
        manifest_(mended.value_or(view.manifest)),
        must_write_manifest_(mended.has_value()) {
    if (manifest_.base) entries_[manifest_.base->file] = &*manifest_.base;
    for (Entry& incr : manifest_.incrs) entries_[incr.file] = &incr;
  }

  RepairPlan plan(const std::vector<Fate>& fates, const std::vector<Fate>& dump = {}) && {
    if (must_write_manifest_) {
      step(fmt::format("write {} anew, listing {}", view_.location.manifest.filename(),
                       counted(fates.size(), "part")));
    }
    for (const Fate& fate : fates) account_for(fate);
    const auto first = std::ranges::find_if(fates, &Fate::changes);
    if (std::ranges::any_of(fates, &Fate::is_corrupt) &&
        std::ranges::count_if(fates, &Fate::changes) > 1) {
      switch_to_new_files({first, fates.end()});
    } else {
      for (const Fate& fate : fates) mend_in_place(fate);
    }
    for (const Fate& fate : dump) {
      account_for(fate);
      mend_in_place(fate);
    }
    for (const PartSpan& lost : plan_.lost) plan_.loss.bytes += lost.span.size();
    if (must_write_manifest_ || manifest_ != view_.manifest) plan_.manifest = manifest_;
    return std::move(plan_);
  }

  /// For parts that all go into one file: what that costs, and no change to any of them.
  RepairPlan plan_for_joining(const std::vector<Fate>& fates, const std::vector<Fate>& dump) && {
    entries_.clear();
    for (const Fate& fate : fates) account_for(fate);
    return std::move(*this).plan({}, dump);
  }

 private:
  void step(std::string text) { plan_.text.steps.push_back(std::move(text)); }

  void put_back_line_ends(const std::string& name, LineEndChange change) {
    step(fmt::format("put back the line endings of {}", name));
    if (change != LineEndChange::cr_removed) return;
    plan_.text.warnings.push_back(
        fmt::format("this takes {} to have lost only the CRs before an LF; after 'tr -d', a value "
                    "that held another CR may be wrong",
                    name));
  }

  void account_for(const Fate& fate) {
    const Part& part = fate.part();
    const std::string name = printable(part.entry.file);
    if (!part.info) {
      return step(fmt::format("take {}, which is missing, out of the manifest", name));
    }
    if (fate.examined->line_ends && fate.produce) {
      put_back_line_ends(name, *fate.examined->line_ends);
    }
    if (fate.changes() && part.info->is_symlink) {
      throw Error(ErrorKind::refused, "is a symlink, and aofkit writes through none",
                  {.file = part.path,
                   .advice = "put the file itself in its place, and run the command again"});
    }
    if (fate.goes_whole) {
      step(fmt::format("set aside {} ({})", name, format_size(part.size())));
      plan_.lost.push_back({part, {Offset{0}, part.end()}});
      plan_.loss.commands += fate.examined->found.whole_commands();
    }
    for (const Damage& damage : fate.dropped) {
      const std::string cost = to_string(Loss{damage.span.size(), damage.whole_commands});
      step(damage.span.end == part.end()
               ? fmt::format("cut {} at offset {}, removing {}", name, damage.span.begin, cost)
               : fmt::format("drop {} from offset {} to {}, removing {}", name, damage.span.begin,
                             damage.span.end, cost));
      plan_.lost.push_back({part, damage.span});
      plan_.loss.commands += damage.whole_commands;
      add_salvage_notes(part, damage, &damage != &fate.dropped.front(), plan_.text.warnings);
    }
    Entry* const entry = entries_[part.entry.file];
    if (entry == nullptr || part.is_dump || !fate.changes()) return;
    entry->erase("endoffset");
    note_mended(*entry, fate.is_corrupt && is_archive(manifest_));
  }

  void mend_in_place(const Fate& fate) {
    if (!fate.part().info) {
      manifest_ = without_files(std::move(manifest_), {fate.part().entry.file});
    } else if (!fate.produce && fate.dropped.size() == 1 &&
               fate.dropped.front().span.end == fate.part().end()) {
      plan_.trimmed.push_back({fate.part(), fate.dropped.front().span});
    } else if (fate.changes()) {
      plan_.rewritten.push_back({fate.part(), fate.part().path, fate.pieces(), fate.produce});
    }
  }

  /// Several files cannot change at once, but a manifest can switch to several new ones.
  void switch_to_new_files(std::span<const Fate> fates) {
    // One number is skipped: until the switch, these files must not pass for the listed ones'
    // sequel.
    Seq next_incr = next_seq(manifest_, PartType::incr) + 1;
    const Seq next_base = next_seq(manifest_, PartType::base);
    std::set<std::string> leaving;
    for (const Fate& fate : fates) {
      const Part& part = fate.part();
      if (part.info) plan_.set_aside.push_back(part);
      if (fate.goes_whole) {
        leaving.insert(part.entry.file);
        continue;
      }
      PartName name{view_.location.name, part.type == PartType::base ? next_base : next_incr,
                    part.type, part.type == PartType::base ? part.format : PartFormat::aof};
      while (std::ranges::binary_search(view_.unlisted, to_string(name))) name.seq += 1;
      if (part.type == PartType::incr) next_incr = name.seq + 1;
      Entry& entry = *entries_[part.entry.file];
      entry.file = to_string(name);
      entry.seq = name.seq;
      plan_.rewritten.push_back(
          {part, view_.location.aof_dir / entry.file, fate.pieces(), fate.produce});
      step(fmt::format("what is kept of {} becomes {}", printable(part.entry.file),
                       printable(entry.file)));
    }
    manifest_ = without_files(std::move(manifest_), leaving);
    step("switch the manifest to the new files in one step");
  }

  const View& view_;
  Manifest manifest_;
  std::map<std::string, Entry*> entries_;  // Into `manifest_`, by their names before the repair.
  bool must_write_manifest_;
  RepairPlan plan_;
};

}  // namespace

RepairPlan plan_repair(const Diagnosis& diagnosis, const RepairOptions& options) {
  const View& view = diagnosis.view;
  std::vector<Fate> fates = fates_of(diagnosis.parts, options.mode, view.location);
  std::vector<Fate> dump = fates_of(diagnosis.dump, options.mode, view.location);
  Remaker remaker{diagnosis, options};
  const bool joins =
      remaker.needs_single_file() && view.layout == Layout::multi_part && !fates.empty();
  for (Fate& fate : fates) remaker.rehearse(fate, joins);
  for (Fate& fate : dump) remaker.rehearse(fate, options.from_rdb);

  RepairPlan plan;
  if (options.from_rdb) {
    plan = plan_snapshot_as_data(view, dump.front(), remaker.needs_single_file());
  } else if (joins) {
    plan = Planner{view, std::nullopt}.plan_for_joining(fates, dump);
    add_single_file(view, fates, plan);
  } else {
    plan = Planner{view, diagnosis.manifest.mended}.plan(fates, dump);
    plan.remove_manifest = diagnosis.manifest.remove;
    if (plan.remove_manifest) {
      plan.text.steps.emplace_back(
          "set aside the empty manifest, so that a server upgrades the single file");
    }
  }
  remaker.conclude(plan.text, plan.loss);
  return plan;
}

RepairPlan plan_cut(const View& view, const ExaminedPart& examined, Offset at) {
  const bool is_tail = examined.is_tail(0) && at == examined.found.sound_end();
  return Planner{view, std::nullopt}.plan({{.examined = &examined,
                                            .dropped = {{.span = {at, examined.part.end()}}},
                                            .is_corrupt = !is_tail}});
}

}  // namespace aofkit
