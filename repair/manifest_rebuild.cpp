#include <algorithm>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/manifest_rebuild.h>

namespace aofkit {
namespace {

/// A rewrite raises both numbers, and the incr that it starts is written after its snapshot.
bool may_be_covered(FileSystem& files, const Path& folder, const std::vector<Entry>& incrs,
                    const Entry& base) {
  const auto first = files.info(folder / incrs.front().file);
  if (!first || first->size == 0 || !is_regular_file(files, folder / base.file)) return false;
  if (incrs.front().seq < base.seq && base.seq <= incrs.back().seq) return true;
  const auto created = rdb_creation_time(*open_existing(files, folder / base.file));
  return created && first->modified + std::chrono::seconds{1} < *created;
}

}  // namespace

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

}  // namespace aofkit
