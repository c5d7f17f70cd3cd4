#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/format.h>
#include <aofkit/core/rough_duration.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
std::optional<UnixTime> newest_second_in(FileSystem& files, const Location& source, Instant now) {
  std::optional<UnixTime> newest;
  // What is wrong with the files is for the restore to say.
  try_quietly([&] {
    std::vector<std::string> warnings;
    const View view = view_to_restore(files, source, false, warnings);
    if (is_archive(view.manifest)) {
      newest = chronology_of(view).newest_second();
      const auto taken = newest || view.base() == nullptr ? std::nullopt : time_taken(*view.base());
      if (taken) newest = second_of(*taken);
      return;
    }
    newest = written_until(view, now);
    for (const Part& part : view.parts) {
      // An empty incr holds no data, however new it is.
      if (part.size() > 0) newest = std::max(newest, std::optional{second_of(time_of_data(part))});
    }
  });
  return newest;
}

std::optional<std::string> warning_of_age(std::optional<UnixTime> newest, Instant now,
                                          Duration limit) {
  if (!newest || now - *newest <= limit) return std::nullopt;
  return fmt::format(
      "the newest second here is {}, which is {} old; whatever the server took since then may be "
      "missing",
      format_time(*newest), format_roughly(now - *newest));
}

}  // namespace aofkit
