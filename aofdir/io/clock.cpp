#include <ctime>
#include <fstream>

#include <aofkit/aofdir/io/clock.h>

namespace aofkit {
namespace {

class WallClock final : public Clock {
 public:
  [[nodiscard]] Instant now() const override {
    return std::chrono::floor<Duration>(std::chrono::system_clock::now());
  }

  /// This clock goes on while the machine sleeps, so that waking up is no step.
  [[nodiscard]] Duration uptime() const override {
    timespec time{};
    ::clock_gettime(CLOCK_BOOTTIME, &time);
    return std::chrono::floor<Duration>(std::chrono::seconds{time.tv_sec} +
                                        std::chrono::nanoseconds{time.tv_nsec});
  }

  /// A time namespace shifts the uptime, and so counts as another start.
  [[nodiscard]] std::string boot_id() const override {
    std::string id;
    std::ifstream{"/proc/sys/kernel/random/boot_id"} >> id;
    std::erase(id, '-');
    std::ifstream offsets{"/proc/self/timens_offsets"};
    for (std::string clock, seconds, nanoseconds; offsets >> clock >> seconds >> nanoseconds;) {
      if (!id.empty() && clock == "boottime" && seconds != "0") id += '+' + seconds;
    }
    return id;
  }
};

}  // namespace

const Clock& wall_clock() {
  static const WallClock clock;
  return clock;
}

}  // namespace aofkit
