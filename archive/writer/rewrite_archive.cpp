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
  if (!options.dry_run) {
    // Damage is refused here, or the recovery would take it for its own to cut.
    require_sound_slices(directory.claim().view().parts, location, TornEnd::leave_out,
                         options.compaction.progress);
    tidy_archive(directory);
    // The snapshot must end at the last mark, or aofd would copy the unfinished batch again.
    recover_archive(directory, archive.log);
  }
  // The writer is opened last, since with its incr open the archive counts as in use.
  return rewrite_with(directory, options, [&](NewBase& base) {
    ArchiveWriter writer{directory, archive};
    writer.adopt_base(base, Crc64{}.add(base.file(), whole(base.file())), writer.rotate());
    return std::nullopt;
  });
}

}  // namespace aofkit
