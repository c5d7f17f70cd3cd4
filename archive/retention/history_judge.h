#pragma once

#include <map>

#include <aofkit/archive/retention.h>

namespace aofkit {

/// Decides which generations have expired, and remembers what it had to read for that.
class HistoryJudge {
 public:
  explicit HistoryJudge(Retention retention) : retention_(retention) {}

  void set_retention(Retention retention) { retention_ = retention; }

  /// As `expired_generations`.
  std::size_t count_expired(const View& view, Instant now, const Progress& progress = {});

 private:
  bool holds_a_flush(const std::vector<Part>& generation, const Progress& progress);

  Retention retention_;
  std::map<std::string, bool> has_flush_;  // By the file's name.
};

/// The warning for a size limit that drops all `count` generations of history, if it does.
std::optional<std::string> warning_of_no_history(const View& view, const Retention& retention,
                                                 std::size_t count);

}  // namespace aofkit
