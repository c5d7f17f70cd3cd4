#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>

#include <aofkit/core/units.h>

namespace aofkit {

inline void sleep_unless_stopped(const std::stop_token& stop, Duration duration) {
  std::mutex mutex;
  std::unique_lock lock{mutex};
  std::condition_variable_any{}.wait_for(lock, stop, duration, [] { return false; });
}

}  // namespace aofkit
