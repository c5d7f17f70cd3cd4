#include <algorithm>
#include <map>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/repair_plan.h>
#include <aofkit/repair/salvage_notes.h>

namespace aofkit {
namespace {

/// What becomes of one part.
struct Fate {
  const Part* part = nullptr;
  std::vector<Damage> dropped;
  bool goes_whole = false;
  bool is_corrupt = false;

  [[nodiscard]] bool changes() const { return goes_whole || !dropped.empty(); }
};

std::vector<Piece> pieces_of(const Fate& fate) {
  std::vector<Piece> pieces;
  Offset from;
  for (const Damage& damage : fate.dropped) {
    std::string bridge;
    if (damage.stamps && damage.span.end < fate.part->end()) bridge += encode_stamp(*damage.stamps);
    if (damage.selects) bridge += encode_select(*damage.selects);
    pieces.push_back({{from, damage.span.begin}, std::move(bridge)});
    from = damage.span.end;
  }
  pieces.push_back({{from, fate.part->end()}});
  return pieces;
}

class Planner {
 public:
  Planner(const View& view, const std::optional<Manifest>& mended)
      : view_(view),
        manifest_(mended.value_or(view.manifest)),
        must_write_manifest_(mended.has_value()) {
    if (manifest_.base) entries_[manifest_.base->file] = &*manifest_.base;
    for (Entry& incr : manifest_.incrs) entries_[incr.file] = &incr;
  }

  RepairPlan plan(const std::vector<Fate>& fates) && {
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
    if (must_write_manifest_ || manifest_ != view_.manifest) plan_.manifest = manifest_;
    return std::move(plan_);
  }

 private:
  void step(std::string text) { plan_.text.steps.push_back(std::move(text)); }

  void account_for(const Fate& fate) {
    const Part& part = *fate.part;
    const std::string name = printable(part.entry.file);
    if (fate.changes() && part.info->is_symlink) {
      throw Error(ErrorKind::refused, "is a symlink, and aofkit writes through none",
                  {.file = part.path,
                   .advice = "put the file itself in its place, and run the command again"});
    }
    if (fate.goes_whole) {
      step(fmt::format("set aside {} ({})", name, format_size(part.size())));
      plan_.lost.push_back({part, {Offset{0}, part.end()}});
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
    if (entry == nullptr || fate.dropped.empty()) return;
    entry->erase("endoffset");
    note_mended(*entry, fate.is_corrupt && is_archive(manifest_));
  }

  void mend_in_place(const Fate& fate) {
    if (fate.dropped.size() == 1 && fate.dropped.front().span.end == fate.part->end()) {
      plan_.trimmed.push_back({*fate.part, fate.dropped.front().span});
    } else if (fate.changes()) {
      plan_.rewritten.push_back({*fate.part, fate.part->path, pieces_of(fate)});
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
      const Part& part = *fate.part;
      plan_.set_aside.push_back(part);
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
      plan_.rewritten.push_back({part, view_.location.aof_dir / entry.file, pieces_of(fate)});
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

std::vector<Finding> obstacles_to(const Diagnosis& diagnosis, RepairMode mode) {
  std::vector<Finding> obstacles = diagnosis.findings;
  std::erase_if(obstacles, [mode](const Finding& finding) {
    return finding.severity != Severity::needs_decision ||
           (mode == RepairMode::cut && finding.cut) ||
           (mode == RepairMode::salvage && finding.salvage);
  });
  return obstacles;
}

RepairPlan plan_repair(const Diagnosis& diagnosis, RepairMode mode) {
  std::vector<Fate> fates;
  std::uint64_t commands_set_aside = 0;
  bool is_cut_off = false;
  for (const ExaminedPart& examined : diagnosis.parts) {
    const Examination& found = examined.found;
    Fate& fate = fates.emplace_back(Fate{.part = &examined.part});
    if (is_cut_off) {
      fate.goes_whole = examined.part.size() > 0;
      commands_set_aside += found.whole_commands();
      continue;
    }
    fate.dropped = found.damage;
    fate.is_corrupt = !found.damage.empty() && !examined.is_tail(0);
    is_cut_off = fate.is_corrupt && mode == RepairMode::cut;
    if (is_cut_off) {
      fate.dropped = {{.span = {found.sound_end(), examined.part.end()},
                       .whole_commands = found.whole_commands() - found.commands_before.front()}};
    }
    if (!fate.dropped.empty() && fate.dropped.back().unmapped) {
      throw Error(ErrorKind::refused, "has too much damage from here on to salvage",
                  {.file = examined.part.path,
                   .offset = fate.dropped.back().span.begin,
                   .advice = Remedy{Cure::cut, diagnosis.view.location}.text()});
    }
  }
  RepairPlan plan = Planner{diagnosis.view, diagnosis.manifest.mended}.plan(fates);
  plan.loss.commands += commands_set_aside;
  for (const PartSpan& lost : plan.lost) plan.loss.bytes += lost.span.size();
  plan.remove_manifest = diagnosis.manifest.remove;
  if (plan.remove_manifest) {
    plan.text.steps.emplace_back(
        "set aside the empty manifest, so that a server upgrades the single file");
  }
  return plan;
}

RepairPlan plan_cut(const View& view, const ExaminedPart& examined, Offset at) {
  const bool is_tail = examined.is_tail(0) && at == examined.found.sound_end();
  return Planner{view, std::nullopt}.plan({{.part = &examined.part,
                                            .dropped = {{.span = {at, examined.part.end()}}},
                                            .is_corrupt = !is_tail}});
}

}  // namespace aofkit
