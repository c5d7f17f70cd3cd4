#include <thread>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/store/backend/retries.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMostTries = 10;
constexpr std::uint64_t kBriefTries = 3;
constexpr Duration kLongestPause = 2s;
constexpr Duration kLongestAskedWait = 1min;

/// With jitter, so that many clients do not come back together.
void pause_after(std::uint64_t tries, Duration asked, const StoreAccess& access) {
  const Duration most = doubled(25ms, tries, kLongestPause);
  Duration left = std::clamp(asked, 0ms, kLongestAskedWait) + most / 2 +
                  most * static_cast<unsigned char>(random_bytes(1).front()) / 512;
  for (constexpr Duration kStep = 50ms; left > 0ms; left -= kStep) {
    access.keep_going();
    std::this_thread::sleep_for(std::min(left, kStep));
  }
}

}  // namespace

std::optional<Refusal> with_retries(const StoreAccess& access,
                                    const std::atomic<bool>& has_answered,
                                    const std::function<std::optional<Refusal>()>& try_once,
                                    const std::function<void()>& forget_credentials) {
  bool has_renewed = false;
  const auto give_up_at =
      std::chrono::steady_clock::now() + std::max<Duration>(4 * access.timeout, 30s);
  for (std::uint64_t tries = 1;; ++tries) {
    access.keep_going();
    std::optional<Refusal> refusal = try_once();
    if (!refusal) return refusal;
    if (refusal->retry == Retry::once_with_new_credentials && !std::exchange(has_renewed, true)) {
      forget_credentials();
      continue;
    }
    // A wrong address is soon told, and a store that is known to be there is waited for.
    const bool goes_on = refusal->retry == Retry::yes
                             ? tries < kMostTries || has_answered
                             : refusal->retry == Retry::briefly && tries < kBriefTries;
    if (!goes_on || std::chrono::steady_clock::now() > give_up_at) {
      if (refusal->retry == Retry::yes) refusal->cause += "; tried " + counted(tries, "time");
      return refusal;
    }
    pause_after(tries, refusal->wait, access);
  }
}

}  // namespace aofkit
