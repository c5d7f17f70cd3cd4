#include <aofkit/archive/retention.h>
#include <aofkit/archive/retention/history_judge.h>

namespace aofkit {

std::size_t expired_generations(const View& view, const Retention& retention, Instant now) {
  return HistoryJudge{retention}.count_expired(view, now);
}

}  // namespace aofkit
