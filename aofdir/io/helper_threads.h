#pragma once

// Sharing the reading of one file between cores.

#include <future>
#include <thread>

#include <aofkit/core/units.h>

namespace aofkit {

/// How many threads should share the reading of this many bytes.
unsigned threads_for(ByteCount size);

/// Starts `work` on another core than the caller's. The result is not joinable if no thread can be
/// had.
std::jthread start_elsewhere(const std::function<void()>& work);

/// Work that runs on a thread of its own or, where none can be started, when its result is asked
/// for. Destroying it waits for that thread.
template <class Result>
class Helper {
 public:
  explicit Helper(std::function<Result()> work)
      : task_(std::make_unique<std::packaged_task<Result()>>(std::move(work))),
        result_(task_->get_future()),
        thread_(start_elsewhere(std::ref(*task_))) {}

  /// Only once. Throws what the work threw.
  Result take() {
    if (thread_.joinable()) {
      thread_.join();
    } else {
      (*task_)();
    }
    return result_.get();
  }

 private:
  std::unique_ptr<std::packaged_task<Result()>> task_;
  std::future<Result> result_;
  std::jthread thread_;
};

}  // namespace aofkit
