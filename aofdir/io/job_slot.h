#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <stop_token>
#include <utility>

namespace aofkit {

/// Lets one holder in at a time. Unlike a mutex's, a turn may end on another thread.
class JobSlot {
 public:
  /// Held until it is reset or destroyed. Null if it was not granted.
  using Lease = std::shared_ptr<JobSlot>;

  Lease try_enter() {
    const std::scoped_lock lock{mutex_};
    has_refused_ = has_refused_ || is_taken_;
    return is_taken_ ? nullptr : take();
  }

  Lease enter(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    return freed_.wait(lock, stop, [this] { return !is_taken_; }) ? take() : nullptr;
  }

  /// Whether a `try_enter` has failed since this was last asked.
  bool has_refused() {
    const std::scoped_lock lock{mutex_};
    return std::exchange(has_refused_, false);
  }

 private:
  Lease take() {
    is_taken_ = true;
    return {this, [](JobSlot* slot) {
              const std::scoped_lock lock{slot->mutex_};
              slot->is_taken_ = false;
              slot->freed_.notify_all();
            }};
  }

  std::mutex mutex_;
  std::condition_variable_any freed_;
  bool is_taken_ = false;
  bool has_refused_ = false;
};

}  // namespace aofkit
