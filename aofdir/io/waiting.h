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

/// The one backoff: `first`, doubled this many times, and never more than `longest`.
inline Duration doubled(Duration first, std::uint64_t times, Duration longest) {
  for (; times > 0 && first > Duration{} && first < longest; --times) {
    first = first > longest / 2 ? longest : first * 2;
  }
  return std::min(first, longest);
}

/// The one way to cancel: long work calls its `Progress` often, and that throws this. It is no
/// Error, so that nothing takes it for a failure to report or to try again.
struct Stopped : std::exception {};

inline void throw_if_stopped(const std::stop_token& stop) {
  if (stop.stop_requested()) throw Stopped{};
}

inline Progress until_stopped(std::stop_token stop) {
  return
      [stop = std::move(stop)](ByteCount /*done*/, ByteCount /*total*/) { throw_if_stopped(stop); };
}

}  // namespace aofkit
