#include <aofkit/aofdir/verify.h>
#include <aofkit/archive/archive_writer.h>
#include <aofkit/archive/recovery.h>
#include <aofkit/archive/rewrite_archive.h>

namespace aofkit {

Plan rewrite_archive(OwnedDirectory& directory, RewriteOptions options) {
  const Location& location = directory.location();
  if (options.base_file) {
    throw Error(ErrorKind::refused, "is an archive, whose bases must follow from its own commands",
                {.file = location.dir, .advice = "leave out --base"});
  }
  options.history = History::keep;
  const ArchiveOptions archive{.location = location, .fsync = FsyncPolicy::always};
  if (!options.dry_run) {
    // The snapshot must end at the last mark, or aofd would copy the unfinished batch a second
    // time.
    sound_slices(directory.claim().view().parts, location, TornEnd::leave_out,
                 options.compaction.progress);
    tidy_archive(directory);
    recover_archive(directory, archive.log);
  }
  return rewrite_stopped(directory, options, [&](NewBase& base) {
    ArchiveWriter writer{directory, archive};
    writer.adopt_base(base, Crc64{}.add(base.file(), whole(base.file())), writer.rotate());
  });
}

}  // namespace aofkit
