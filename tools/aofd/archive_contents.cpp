#include "tools/aofd/archive_contents.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit::cli {
namespace {

GenerationSummary summary_of(const GenerationTimes& generation) {
  const Part& base = generation.parts.front();
  return {base.entry.file,         generation.ranges, total_size(generation.parts), base.size(),
          generation.break_reason, time_taken(base),  base.entry.seq <= Seq{1}};
}

}  // namespace

std::optional<ArchiveContents> contents_of(FileSystem& files, const Location& archive) {
  std::optional<ArchiveContents> found;
  attempt([&] {
    const View view = View::pin(files, archive);
    if (!is_archive(view.manifest)) return;
    const Chronology chronology = chronology_of(view);
    const Timeline timeline = chronology.timeline();
    found = {.restorable = timeline.restorable,
             .newest = chronology.newest_second(),
             .gaps = timeline.gaps,
             .generations = timeline.generations.size(),
             .size = total_size(view.parts) + total_size(view.history),
             .is_condemned = is_condemned(view.manifest),
             .is_suspended = is_suspended(view.manifest),
             .repeats_seconds = chronology.repeats_seconds(),
             .times = shard_times_of(chronology)};
    for (const GenerationTimes& generation : timeline.generations) {
      found->timeline.push_back(summary_of(generation));
    }
  });
  return found;
}

}  // namespace aofkit::cli
