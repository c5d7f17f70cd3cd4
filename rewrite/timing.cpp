#include <algorithm>
#include <ctime>
#include <random>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/rewrite/timing.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::minutes kDay = 24h;

std::optional<std::chrono::minutes> time_of_day(std::string_view text) {
  const auto fields = split(trimmed(text), ':');
  if (fields.size() != 2 || fields[0].size() > 2 || fields[1].size() != 2) return std::nullopt;
  const auto hours = parse_number<std::uint8_t>(fields[0]);
  const auto minutes = parse_number<std::uint8_t>(fields[1]);
  if (!hours || !minutes || *minutes > 59) return std::nullopt;
  const std::chrono::minutes time{*hours * 60 + *minutes};
  return time <= kDay ? std::optional{time} : std::nullopt;
}

Duration random_wait(Duration longest) {
  std::random_device device;
  return Duration{std::uniform_int_distribution<Duration::rep>{0, longest.count()}(device)};
}

}  // namespace

DailyWindow DailyWindow::parse(std::string_view text) {
  const auto ends = split(text, '-');
  const auto opens = time_of_day(ends.front());
  const auto closes = time_of_day(ends.back());
  if (ends.size() != 2 || !opens || !closes) {
    throw Error(ErrorKind::usage,
                fmt::format("'{}' is not two times of day, such as 02:00-05:00", printable(text)));
  }
  if (*opens % kDay == *closes % kDay) {
    throw Error(
        ErrorKind::usage,
        "the window opens and closes at the same time; leave it out to rewrite at any time");
  }
  return {*opens % kDay, *closes};
}

std::string DailyWindow::text() const {
  return fmt::format("{:02}:{:02}-{:02}:{:02}", opens / 1h, opens.count() % 60, closes / 1h,
                     closes.count() % 60);
}

Duration DailyWindow::left_at(Instant now) const {
  const std::time_t seconds = unix_seconds(second_of(now));
  std::tm local{};
  ::localtime_r(&seconds, &local);
  const Duration since_midnight = local.tm_hour * 1h + local.tm_min * 1min + local.tm_sec * 1s;
  const Duration open_for = (since_midnight - opens + kDay) % kDay;
  return std::max<Duration>((closes - opens + kDay) % kDay - open_for, {});
}

SharedRewritePolicy shared_policy(const RewritePolicy& policy) {
  auto shared = std::make_shared<Guarded<RewritePolicy>>();
  shared->update([&policy](RewritePolicy& held) { held = policy; });
  return shared;
}

RewriteTiming::RewriteTiming(const Clock& clock, SharedRewritePolicy policy, Log log, Draw draw)
    : clock_(clock),
      policy_(std::move(policy)),
      log_(std::move(log)),
      draw_(draw ? std::move(draw) : random_wait),
      backoff_(clock, policy_->get().backoff) {}

std::optional<std::string> RewriteTiming::obstacle(ByteCount size, ByteCount baseline) {
  const RewritePolicy policy = policy_->get();
  backoff_.change_settings(policy.backoff);
  if (!policy.trigger.fires(size, baseline)) {
    jitter_.reset();
    logged_wait_.clear();
    return std::nullopt;
  }
  const bool is_too_large = policy.trigger.max_size > 0 && size > policy.trigger.max_size;
  const std::string wait = is_too_large ? "" : wait_for_its_time(policy);
  if (std::exchange(logged_wait_, wait) != wait && !wait.empty()) {
    log_(LogLevel::info, "a rewrite is due, and waits for " + wait);
  }
  return wait.empty() && !backoff_.allows_try() ? "the backoff" : wait;
}

std::string RewriteTiming::wait_for_its_time(const RewritePolicy& policy) {
  Duration longest = policy.jitter;
  if (policy.window) {
    const Duration left = policy.window->left_at(clock_.now());
    if (left == Duration{}) {
      jitter_.reset();
      return "the rewrite window, " + policy.window->text();
    }
    // The wait must end while the window is still open.
    longest = std::min(longest, left - std::min<Duration>(left / 2, 1min));
  }
  if (!jitter_ || jitter_->limit != policy.jitter) {
    jitter_ = {policy.jitter, clock_.uptime() + draw_(longest)};
  }
  // A reload may have brought the end of the window nearer.
  jitter_->until = std::min(jitter_->until, clock_.uptime() + longest);
  return clock_.uptime() < jitter_->until ? "the jitter" : "";
}

void RewriteTiming::record_success() {
  backoff_.record_success();
  last_failure_.clear();
  jitter_.reset();
}

void RewriteTiming::record_failure(std::string why) {
  backoff_.record_failure();
  ++failures_;
  last_failure_ = std::move(why);
  log_(LogLevel::warning,
       fmt::format(
           "the rewrite failed ({} in a row): {}{}", backoff_.failures(), last_failure_,
           backoff_.next_try() ? "; the next try waits " + format_duration(backoff_.delay()) : ""));
}

void RewriteTiming::restore(std::uint64_t failures, Instant last_failure) {
  backoff_.restore(failures, last_failure);
  failures_ = failures;
}

void RewriteTiming::report_in(RewriteStatus& status) const {
  status.consecutive_failures = backoff_.failures();
  status.failures = failures_;
  status.delay = backoff_.delay();
  status.next_try = backoff_.next_try();
  status.last_failure = last_failure_;
}

}  // namespace aofkit
