#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/rewrite_archive.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/archive/writer/recovery.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {

Plan rewrite_archive(OwnedDirectory& directory, RewriteOptions options) {
  const Location& location = directory.location();
  if (options.base_file || options.allow_rejected) {
    throw Error(
        ErrorKind::refused, "is an archive, whose bases must follow from its own commands",
        {.file = location.dir,
         .advice = options.base_file
                       ? "leave out --base"
                       : "leave out --allow-rejected, or restore it and rewrite the result"});
  }
  options.history = History::keep;
  const ArchiveOptions archive{.location = location, .fsync = FsyncPolicy::always};
  MarkScan recovered;
  const auto up_to_the_last_mark = [&](const View& view) {
    // Damage is refused first, or the recovery would take it for its own to cut.
    std::vector<PartRange> ranges =
        require_sound_ranges(view.parts, location, TornEnd::leave_out, options.compaction.progress);
    if (options.dry_run) return ranges;
    recovered = recover_archive(directory, archive.log);
    if (directory.manifest() != view.manifest) {
      throw Error(ErrorKind::damaged, "ends in a torn write that was not aofd's",
                  {.file = view.parts.back().path, .advice = Remedy{Cure::check, location}.text()});
    }
    // Or aofd would copy the unfinished batch again, on top of a base that holds it.
    if (!view.manifest.incrs.empty()) ranges.back().end = recovered.end;
    return ranges;
  };
  // The writer is opened last, since with its incr open the archive counts as in use.
  return rewrite_with(directory, options, up_to_the_last_mark, [&](NewBase& base) {
    ArchiveWriter writer{directory, archive, recovered};
    writer.adopt_base(base, Crc64{}.add(base.file(), whole(base.file())), writer.rotate());
    return std::nullopt;
  });
}

}  // namespace aofkit
