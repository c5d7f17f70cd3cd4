#pragma once

#include <atomic>
#include <stop_token>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/drill/drill_record.h>
#include <aofkit/archive/drill/drill_site.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

struct DrillStatus {
  std::optional<Duration> drill_every;
  std::optional<DrillRecord> last;  ///< Without the generations that it has proven.
  std::optional<Instant> next;
  bool is_next_a_drill = false;
  bool is_running = false;
  std::string waiting_for;
  std::string failure;  ///< Why the last one broke off with no result.
};

struct NextRound {
  std::optional<Instant> time;  ///< Nothing for never.
  bool is_drill = false;        ///< Otherwise it only reads the checksums.
};

/// By the last round's record. It comes sooner after a fault. `started` is when this aofd did.
NextRound next_round(const DrillSettings& settings, const std::optional<DrillRecord>& record,
                     std::uint64_t failures_in_a_row, Instant started, Instant now);

/// Runs aofd's drills and readings of the checksums when they are due, one archive after the other.
class Driller {
 public:
  /// Takes up the record that an earlier aofd left.
  Driller(FileSystem& files, DrillSettings settings, DrillSite site);

  /// Lowers the calling thread's priority. What goes wrong is in the status.
  void run(const std::stop_token& stop);

  // These two from any thread.
  [[nodiscard]] DrillStatus status() const { return status_.get(); }
  void force() { is_forced_ = true; }
  /// For when `run` has thrown.
  void note_failure(const std::string& cause);

 private:
  void plan_next();
  bool has_unread_history();
  void run_round(bool is_drill, const std::stop_token& stop);
  void adopt(DrillRecord record);
  void note_wait(const std::string& reason);

  FileSystem& files_;
  DrillSettings settings_;
  DrillSite site_;
  Instant started_ = wall_clock().now();
  std::optional<DrillRecord> record_;
  std::uint64_t failures_in_a_row_ = 0;
  std::atomic<bool> is_forced_ = false;
  Guarded<DrillStatus> status_;
};

}  // namespace aofkit
