#include <aofkit/aofdir/write/replication_offset.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/rewrite/compaction.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {

NewBase compact(const OwnedDirectory& directory, const std::vector<Part>& sealed,
                const CompactionOptions& options) {
  const Location& location = directory.location();
  const std::vector<PartRange> ranges =
      require_sound_ranges(sealed, location, TornEnd::refuse, options.progress);
  return compact_in_scratch(directory, ranges, options, location.server_settings).base;
}

Plan rewrite_stopped(OwnedDirectory& directory, const RewriteOptions& options) {
  if (is_archive(directory.manifest())) {
    throw Error(ErrorKind::refused,
                "is an archive, whose history and position a plain rewrite would lose",
                {.file = directory.location().dir});
  }
  const auto all_of_each_part = [&options](const View& view) {
    return require_sound_ranges(view.parts, view.location, TornEnd::refuse,
                                options.compaction.progress);
  };
  return rewrite_with(directory, options, all_of_each_part, [&](NewBase& base) {
    Appender appender{directory, {.fsync = FsyncPolicy::no}};
    const Entry incr = appender.start_next_incr([&directory](Manifest& next) {
      carry_replication_offset(directory, next.incrs.back(), true);
    });
    return complete_rewrite(directory, {incr.seq}, base, {.history = options.history});
  });
}

}  // namespace aofkit
