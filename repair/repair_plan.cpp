#include <algorithm>
#include <map>
#include <set>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/scan/damage_map.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/remake.h>
#include <aofkit/repair/repair_plan.h>

namespace aofkit {
namespace {
// The repairs that put another AOF in the place of the whole one.

/// Also those that are not current: left alone, they would look like data that a manifest lost.
std::vector<Part> files_in_aof_dir(FileSystem& files, const View& view) {
  std::set<std::string> names{view.unlisted.begin(), view.unlisted.end()};
  view.manifest.for_each(
      [&names](const Entry& entry, PartType /*type*/) { names.insert(entry.file); });
  std::vector<Part> parts;
  for (const std::string& name : names) {
    const Path path = view.location.aof_dir / name;
    if (is_regular_file(files, path) && path != view.location.manifest) {
      parts.push_back({.entry = {name}, .path = path});
    }
  }
  return parts;
}

bool holds(const File& file, const Producer& produce) {
  Offset at;
  bool is_same = true;
  produce([&](std::string_view bytes) {
    is_same = is_same && read_bytes(file, at, bytes.size()) == bytes;
    at += bytes.size();
  });
  return is_same && at == whole(file).end;
}

bool holds_only(const View& view, const Producer& produce) {
  return !view.parts.empty() && view.departures.empty() && is_whole(view.parts) &&
         total_size(view.parts) == view.parts.front().size() &&
         holds(*view.parts.front().open(), produce);
}

/// Makes the snapshot the whole AOF: a base, or a single file where that is what there was or is
/// needed. `dump` must have a producer.
RepairPlan plan_snapshot_as_data(const View& view, const PartRepair& dump, bool needs_single_file) {
  const Location& location = view.location;
  const bool is_single_file = needs_single_file || view.layout == Layout::legacy;
  if (is_single_file == (view.layout == Layout::legacy) && holds_only(view, dump.produce)) {
    return {};
  }
  RepairPlan plan{.remove_manifest = is_single_file && view.manifest_info,
                  .set_aside = files_in_aof_dir(*dump.part().files, view)};
  Path target = location.legacy_file();
  if (!is_single_file) {
    PartName name{location.name, next_seq(view.manifest, PartType::base), PartType::base,
                  PartFormat::rdb};
    while (std::ranges::binary_search(view.unlisted, to_string(name))) name.seq += 1;
    plan.manifest = {.base = Entry{to_string(name), name.seq},
                     .closing_comments = view.manifest.closing_comments};
    target = location.aof_dir / to_string(name);
    if (view.layout == Layout::upgrade_interrupted) plan.set_aside.push_back(view.parts.front());
  }
  plan.rewritten = {{dump.part(), target, {}, dump.produce}};
  plan.loss.bytes = total_size(view.parts);
  for (const Part& part : view.parts) {
    if (part.info) plan.lost.push_back({part, {Offset{0}, part.end()}});
  }
  if (!view.parts.empty() || !plan.set_aside.empty()) {
    plan.text.steps.push_back(
        fmt::format("set aside the whole AOF ({})", format_size(plan.loss.bytes)));
  }
  plan.text.steps.push_back(
      fmt::format("make a copy of {} the data, as {}", dump.part().path, target));
  return plan;
}

/// Joins the parts into a single file, as a server before 7.0 needs it. Each that stays must have a
/// producer.
void add_single_file(const View& view, const std::vector<PartRepair>& part_repairs,
                     RepairPlan& plan) {
  std::vector<Producer> producers;
  for (const PartRepair& part_repair : part_repairs) {
    if (part_repair.produce) producers.push_back(part_repair.produce);
  }
  const Part& first = part_repairs.front().part();
  const Producer joined = [producers](const Sink& sink) {
    for (const Producer& produce : producers) {
      if (&produce != &producers.front()) sink(encode_select(Db{0}));
      produce(sink);
    }
  };
  // An interrupted run leaves that very file, and an old server that was started here an empty one.
  const auto there = first.files->open_to_read(view.location.legacy_file());
  if (there && there->info().size > 0 && !holds(*there, joined)) {
    throw Error(
        ErrorKind::refused, "holds other data, which joining the parts would replace",
        {.file = view.location.legacy_file(),
         .advice =
             "if the parts are the data to keep, move this file out, and run the command again"});
  }
  plan.rewritten.push_back({first, view.location.legacy_file(), {}, joined});
  plan.remove_manifest = view.manifest_info.has_value();
  plan.set_aside = files_in_aof_dir(*first.files, view);
  plan.text.steps.push_back(
      fmt::format("join the parts into {}, and set them and their manifest aside",
                  view.location.legacy_file()));
}

constexpr std::uint64_t kMostCommandsListed = 20;
constexpr std::size_t kMostNotes = 1000;

/// Adds what the operator must know before the commands after `damage` are kept.
void add_salvage_notes(const Part& part, const Damage& damage, bool follows_damage,
                       std::vector<std::string>& notes) {
  if (notes.size() >= kMostNotes) return;
  const std::string name = printable(part.entry.file);
  if (follows_damage && !damage.opens_with_multi && damage.whole_commands > 0) {
    notes.push_back(
        fmt::format("{}:{}: a transaction ends here whose MULTI is lost; if it was lost in the "
                    "damage before, the commands kept in between are part of it",
                    name, damage.span.begin));
  }
  if (damage.span.end == part.end()) {
    if (damage.commands_follow) {
      notes.push_back(
          fmt::format("{}:{}: nothing shows where this damage ends, so all that follows in the "
                      "file goes with it",
                      name, damage.span.begin));
    }
    return;
  }
  if (damage.db_uncertain) {
    notes.push_back(
        fmt::format("{}:{}: the database of the commands from here on is uncertain: the dropped "
                    "bytes may have held a SELECT",
                    name, damage.span.end));
  }
  const auto file = part.open();
  RecordReader reader{*file, {damage.span.end, part.end()}, 16 * kKiB};
  std::uint64_t inside = 0;
  for (const Record* record = nullptr;
       (record = reader.next()) != nullptr && record->begin < damage.declared_end;) {
    if (!record->is_command() || ++inside > kMostCommandsListed) continue;
    notes.push_back(
        fmt::format("{}:{}: {}{} will be kept, but lies inside a declared length and may be a "
                    "user's data that looks like protocol",
                    name, record->begin, config_word(record->name),
                    record->words > 1 ? " " + config_word(record->argument) : ""));
  }
  if (inside > kMostCommandsListed) {
    notes.push_back(
        fmt::format("{}: so do {} more commands after these", name, inside - kMostCommandsListed));
  }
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

  RepairPlan plan(const std::vector<PartRepair>& part_repairs,
                  const std::vector<PartRepair>& dump = {}) && {
    if (must_write_manifest_) {
      step(fmt::format("write {} anew, listing {}", view_.location.manifest.filename(),
                       counted(part_repairs.size(), "part")));
    }
    for (const PartRepair& part_repair : part_repairs) account_for(part_repair);
    const auto first = std::ranges::find_if(part_repairs, &PartRepair::changes);
    if (std::ranges::any_of(part_repairs, &PartRepair::is_corrupt) &&
        std::ranges::count_if(part_repairs, &PartRepair::changes) > 1) {
      switch_to_new_files({first, part_repairs.end()});
    } else {
      for (const PartRepair& part_repair : part_repairs) mend_in_place(part_repair);
    }
    for (const PartRepair& part_repair : dump) {
      account_for(part_repair);
      mend_in_place(part_repair);
    }
    for (const PartSpan& lost : plan_.lost) plan_.loss.bytes += lost.span.size();
    if (must_write_manifest_ || manifest_ != view_.manifest) plan_.manifest = manifest_;
    return std::move(plan_);
  }

  /// For parts that all go into one file: what that costs, and no change to any of them.
  RepairPlan plan_for_joining(const std::vector<PartRepair>& part_repairs,
                              const std::vector<PartRepair>& dump) && {
    entries_.clear();
    for (const PartRepair& part_repair : part_repairs) account_for(part_repair);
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

  void account_for(const PartRepair& part_repair) {
    const Part& part = part_repair.part();
    const std::string name = printable(part.entry.file);
    if (!part.info) {
      return step(fmt::format("take {}, which is missing, out of the manifest", name));
    }
    if (part_repair.examined->line_ends && part_repair.produce) {
      put_back_line_ends(name, *part_repair.examined->line_ends);
    }
    if (part_repair.changes() && part.info->is_symlink) {
      throw Error(ErrorKind::refused, "is a symlink, and aofkit writes through none",
                  {.file = part.path,
                   .advice = "put the file itself in its place, and run the command again"});
    }
    if (part_repair.goes_whole) {
      step(fmt::format("set aside {} ({})", name, format_size(part.size())));
      plan_.lost.push_back({part, {Offset{0}, part.end()}});
      plan_.loss.commands += part_repair.examined->found.whole_commands();
    }
    for (const Damage& damage : part_repair.dropped) {
      const std::string cost = to_string(Loss{damage.span.size(), damage.whole_commands});
      step(damage.span.end == part.end()
               ? fmt::format("cut {} at offset {}, removing {}", name, damage.span.begin, cost)
               : fmt::format("drop {} from offset {} to {}, removing {}", name, damage.span.begin,
                             damage.span.end, cost));
      plan_.lost.push_back({part, damage.span});
      plan_.loss.commands += damage.whole_commands;
      add_salvage_notes(part, damage, &damage != &part_repair.dropped.front(), plan_.text.warnings);
    }
    Entry* const entry = entries_[part.entry.file];
    if (entry == nullptr || part.is_dump || !part_repair.changes()) return;
    entry->erase("endoffset");
    note_mended(*entry, part_repair.is_corrupt && is_archive(manifest_));
  }

  void mend_in_place(const PartRepair& part_repair) {
    if (!part_repair.part().info) {
      manifest_ = without_files(std::move(manifest_), {part_repair.part().entry.file});
    } else if (!part_repair.produce && part_repair.dropped.size() == 1 &&
               part_repair.dropped.front().span.end == part_repair.part().end()) {
      plan_.trimmed.push_back({part_repair.part(), part_repair.dropped.front().span});
    } else if (part_repair.changes()) {
      plan_.rewritten.push_back(
          {part_repair.part(), part_repair.part().path, part_repair.pieces(), part_repair.produce});
    }
  }

  /// Several files cannot change at once, but a manifest can switch to several new ones.
  void switch_to_new_files(std::span<const PartRepair> part_repairs) {
    // One number is skipped: until the switch, these files must not pass for the listed ones'
    // sequel.
    Seq next_incr = next_seq(manifest_, PartType::incr) + 1;
    const Seq next_base = next_seq(manifest_, PartType::base);
    std::set<std::string> leaving;
    for (const PartRepair& part_repair : part_repairs) {
      const Part& part = part_repair.part();
      if (part.info) plan_.set_aside.push_back(part);
      if (part_repair.goes_whole) {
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
          {part, view_.location.aof_dir / entry.file, part_repair.pieces(), part_repair.produce});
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
  std::vector<PartRepair> part_repairs =
      part_repairs_of(diagnosis.parts, options.mode, view.location);
  std::vector<PartRepair> dump = part_repairs_of(diagnosis.dump, options.mode, view.location);
  Remaker remaker{diagnosis, options};
  const bool joins =
      remaker.needs_single_file() && view.layout == Layout::multi_part && !part_repairs.empty();
  for (PartRepair& part_repair : part_repairs) remaker.rehearse(part_repair, joins);
  for (PartRepair& part_repair : dump) remaker.rehearse(part_repair, options.from_rdb);

  RepairPlan plan;
  if (options.from_rdb) {
    plan = plan_snapshot_as_data(view, dump.front(), remaker.needs_single_file());
  } else if (joins) {
    plan = Planner{view, std::nullopt}.plan_for_joining(part_repairs, dump);
    add_single_file(view, part_repairs, plan);
  } else {
    plan = Planner{view, diagnosis.manifest.mended}.plan(part_repairs, dump);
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
