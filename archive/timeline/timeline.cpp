#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

Timeline timeline_of(const View& view, const TimelineOptions& options) {
  return chronology_of(view, options).timeline();
}

std::optional<UnixTime> written_until(const View& view, Instant now) {
  if (view.parts.empty()) return std::nullopt;
  const Part& last = view.parts.back();
  return last.files->is_open(last.path, Access::write) == Answer::yes
             ? std::optional{second_of(now)}
             : std::nullopt;
}

}  // namespace aofkit
