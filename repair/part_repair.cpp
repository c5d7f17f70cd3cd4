#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/text.h>
#include <aofkit/repair/part_repair.h>
#include <aofkit/repair/warnings.h>

namespace aofkit {

std::vector<Fragment> PartRepair::pieces() const {
  std::vector<Fragment> pieces;
  Offset from;
  for (const Damage& damage : dropped) {
    std::string bridge;
    if (damage.stamps && damage.span.end < part().end()) bridge += encode_stamp(*damage.stamps);
    if (damage.selects) bridge += encode_select(*damage.selects);
    pieces.push_back({{from, damage.span.begin}, std::move(bridge)});
    from = damage.span.end;
  }
  pieces.push_back({{from, part().end()}});
  return pieces;
}

bool is_dropped(const Surprise& objection, const RepairOptions& options) {
  return !objection.subject.empty() && (matches_any(options.drop_modules, objection.subject) ||
                                        matches_any(options.drop_commands, objection.subject));
}

std::vector<Finding> obstacles_to(const Diagnosis& diagnosis, const RepairOptions& options) {
  std::vector<Finding> obstacles = diagnosis.findings;
  std::erase_if(obstacles, [mode = options.mode](const Finding& finding) {
    // What is too new is for the conversion to mend or to refuse.
    return finding.severity != Severity::needs_decision || finding.kind == FindingKind::too_new ||
           (mode == RepairMode::cut && finding.cut) ||
           (mode == RepairMode::salvage && finding.salvage);
  });
  for (const Surprise& objection : diagnosis.objections) {
    // No conversion helps with a module. It refuses a fork's command by itself, as lost data.
    const bool is_of_fork = objection.offset && !contains(objection.subject, ".");
    if (objection.kind == Surprise::Kind::needs_module && !is_of_fork &&
        !is_dropped(objection, options)) {
      obstacles.push_back(finding_of(objection));
    }
  }
  return obstacles;
}

std::vector<PartRepair> part_repairs_of(const std::vector<ExaminedPart>& parts, RepairMode mode,
                                        const Location& location) {
  std::vector<PartRepair> part_repairs;
  bool is_cut_off = false;
  for (const ExaminedPart& examined : parts) {
    const Examination& found = examined.found;
    PartRepair& part_repair = part_repairs.emplace_back(PartRepair{&examined});
    if (is_cut_off || !examined.part.info) {
      part_repair.goes_whole = part_repair.is_corrupt =
          !examined.part.info || examined.part.size() > 0;
      is_cut_off = mode == RepairMode::cut;
      continue;
    }
    if (examined.line_ends) {
      part_repair.produce = [&examined](const Sink& sink) {
        undo_change(examined.part, *examined.line_ends, sink);
      };
      continue;
    }
    if (std::ranges::any_of(examined.flaws, costs_data, &RdbFlaw::kind)) {
      part_repair.salvaging = Salvaging::unloadable_items;
    }
    if (found.has_bad_rdb()) part_repair.salvaging = Salvaging::damage;
    // The commands after damage have not been judged.
    part_repair.drops_bad_commands = mode == RepairMode::salvage && !examined.part.in_archive &&
                                     (examined.has_suspect || !found.damage.empty());
    part_repair.dropped = found.damage;
    part_repair.is_corrupt = found.has_bad_rdb() || (!found.damage.empty() && !examined.is_tail(0));
    is_cut_off = part_repair.is_corrupt && mode == RepairMode::cut;
    if (is_cut_off) {
      part_repair.dropped = {
          {.span = {found.sound_end(), examined.part.end()},
           .whole_commands = found.whole_commands() - found.commands_before.front()}};
    }
    if (!part_repair.dropped.empty() && part_repair.dropped.back().unmapped) {
      throw Error(ErrorKind::refused, "has too much damage from here on to salvage",
                  {.file = examined.part.path,
                   .offset = part_repair.dropped.back().span.begin,
                   .advice = Remedy{Cure::cut, location}.text()});
    }
  }
  return part_repairs;
}

}  // namespace aofkit
