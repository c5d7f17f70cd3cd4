#include <aofkit/aofdir/write/replication_offset.h>
#include <aofkit/manifest/archive_keys.h>
#include <aofkit/rewrite/compaction.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {

NewBase compact(const OwnedDirectory& directory, const std::vector<Part>& sealed,
                const CompactionOptions& options) {
  return compact_in_scratch(directory, sealed, options, directory.location().server_settings).base;
}

Plan rewrite_stopped(OwnedDirectory& directory, const RewriteOptions& options) {
  if (is_archive(directory.manifest())) {
    throw Error(ErrorKind::refused,
                "is an archive, whose history and position a plain rewrite would lose",
                {.file = directory.location().dir});
  }
  return rewrite_with(directory, options, [&](NewBase& base) {
    Appender appender{directory, {.fsync = FsyncPolicy::no}};
    const Entry incr = appender.start_next_incr([&directory](Manifest& next) {
      carry_replication_offset(directory, next.incrs.back(), true);
    });
    return complete_rewrite(directory, {incr.seq}, base, {.history = options.history});
  });
}

}  // namespace aofkit
