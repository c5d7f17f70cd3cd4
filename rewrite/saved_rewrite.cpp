#include <aofkit/aofdir/write/replication_offset.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/repair/apply.h>
#include <aofkit/rewrite/saved_rewrite.h>

namespace aofkit {

Path commit_as_repair(const OwnedDirectory& directory, const View& view, const NewBase& base,
                      History history, const Progress& progress) {
  const Entry new_base =
      directory.next_entry(PartType::base, base.rdb() ? PartFormat::rdb : PartFormat::aof);
  Entry new_incr = directory.next_entry(PartType::incr, PartFormat::aof);
  carry_replication_offset(directory, new_incr, true);
  Manifest next = with_base(view.manifest, new_base);
  next.incrs.push_back(new_incr);
  next = with_incrs_retired(std::move(next), new_incr.seq);

  // The base comes first: alone, it is what any interrupted rewrite leaves.
  const Part snapshot = part_in(directory.files(), base.file(), new_base, PartType::base);
  RepairPlan plan{
      .rewritten = {{snapshot, directory.path_of(new_base.file), {{{Offset{0}, snapshot.end()}}}},
                    {snapshot, directory.path_of(new_incr.file), {}}}};
  std::set<std::string> old_files;
  for (const Part& part : view.parts) {
    if (history == History::keep) {
      // A server deletes history at its next start, so the saved copy is needed all the same.
      plan.rewritten.push_back({part, part.path, {{{Offset{0}, part.end()}}}});
    } else {
      plan.set_aside.push_back(part);
      old_files.insert(part.entry.file);
    }
  }
  plan.manifest = without_history(std::move(next), old_files);
  return apply_repair(directory.claim(), view, plan, {.progress = progress});
}

}  // namespace aofkit
