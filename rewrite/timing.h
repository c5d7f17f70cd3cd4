#pragma once

// When a rewrite may start, whoever carries it out.

#include <memory>

#include <aofkit/core/guarded.h>
#include <aofkit/core/log.h>
#include <aofkit/rewrite/backoff.h>
#include <aofkit/rewrite/trigger.h>

namespace aofkit {

/// A stretch of each day in local time, which may pass midnight.
struct DailyWindow {
  std::chrono::minutes opens{};
  std::chrono::minutes closes{};

  /// From "02:00-05:00". Throws a usage Error.
  static DailyWindow parse(std::string_view text);
  [[nodiscard]] std::string text() const;
  /// How much longer it is open; zero while it is closed.
  [[nodiscard]] Duration left_at(Instant now) const;
};

struct RewritePolicy {
  RewriteTrigger trigger;
  BackoffSettings backoff;
  /// Neither of these holds back an AOF that is above the trigger's `max_size`.
  std::optional<DailyWindow> window;
  Duration jitter{};
};

/// Another thread may replace the policy at any time.
using SharedRewritePolicy = std::shared_ptr<Guarded<RewritePolicy>>;
SharedRewritePolicy shared_policy(const RewritePolicy& policy);

/// How rewrites are going, for whoever starts them.
struct RewriteStatus {
  std::optional<bool> in_progress;  ///< Nothing where no one can be asked.
  std::uint64_t consecutive_failures = 0;
  std::uint64_t failures = 0;  ///< All since the start, with those in a row that were found then.
  Duration delay{};
  std::optional<Instant> next_try;
  std::optional<ByteCount> baseline;  ///< The size that growth is measured from.
  std::string held_back_by;           ///< Why one that is due has not started.
  bool lacks_room = false;            ///< That is the disk.
  std::string last_failure;           ///< Empty after a success.
  std::optional<Instant> last_success;
  std::string warning;
};

/// Applies a policy, and keeps count of the outcomes. The clock must outlive it.
class RewriteTiming {
 public:
  /// Picks a wait from zero up to the one given.
  using Draw = std::function<Duration(Duration)>;

  /// Without `draw`, waits are random.
  RewriteTiming(const Clock& clock, SharedRewritePolicy policy, Log log, Draw draw = {});

  /// Nothing if no rewrite is due. Otherwise what holds it back, which is empty if it may start.
  std::optional<std::string> obstacle(ByteCount size, ByteCount baseline);

  void record_success();
  /// Also logs it.
  void record_failure(std::string why);
  /// Carries on from failures in a row that happened before this object was made.
  void restore(std::uint64_t failures, Instant last_failure);

  [[nodiscard]] RewritePolicy policy() const { return policy_->get(); }
  /// Fills in the failures and the backoff.
  void report_in(RewriteStatus& status) const;

 private:
  std::string wait_for_its_time(const RewritePolicy& policy);

  const Clock& clock_;
  SharedRewritePolicy policy_;
  Log log_;
  Draw draw_;
  Backoff backoff_;
  std::uint64_t failures_ = 0;
  std::string last_failure_;
  struct Jitter {
    Duration limit;
    Duration until;  // An uptime.
  };
  std::optional<Jitter> jitter_;
  std::string logged_wait_;
};

}  // namespace aofkit
