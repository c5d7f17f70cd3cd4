#pragma once

#include <map>

#include <aofkit/archive/retention.h>
#include <aofkit/archive/retention/thinning.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

/// Gathers a directory's facts for the retention policy, and remembers what it had to read for
/// that.
class HistoryJudge {
 public:
  explicit HistoryJudge(Retention retention, TierRules rules = {})
      : retention_(retention), rules_(std::move(rules)) {}

  void set_retention(Retention retention) { retention_ = retention; }

  /// As `expired_generations`. Without `is_shipped`, all count as shipped.
  std::size_t count_expired(const View& view, Instant now, const Progress& progress = {},
                            const std::function<bool(const std::vector<Part>&)>& is_shipped = {});

  /// What the last count rests on. With tiers, those that go need not be the oldest.
  [[nodiscard]] const RetentionPlan& plan() const { return plan_; }
  [[nodiscard]] std::vector<GenerationFate> fates(const View& view) const;

  /// Why the last count stopped short, if a file could not be read or no later base loads.
  [[nodiscard]] const std::optional<Error>& obstacle() const { return obstacle_; }

 private:
  bool loads(const Part& base, const Progress& progress);

  bool may_be_only_copy(const std::vector<Part>& generation, const std::vector<Part>& next,
                        const Progress& progress);

  Retention retention_;
  TierRules rules_;
  RetentionPlan plan_;
  std::optional<std::pair<std::string, bool>> last_verdict_;  // With the generation's first file.
  std::map<std::string, bool> base_verdicts_;

  std::optional<Error> obstacle_;
};

/// The warning for a size limit that drops all `count` generations of history, if it does.
std::optional<std::string> warning_of_no_history(const View& view, const Retention& retention,
                                                 std::size_t count);

}  // namespace aofkit
