#pragma once

#include <condition_variable>
#include <functional>
#include <future>
#include <thread>

namespace aofkit {

/// A thread that stays, for work that recurs too often to start one each time.
template <class Result>
class Worker {
 public:
  /// The work before must have begun. The destructor waits for any that is under way.
  std::future<Result> start(std::function<Result()> work) {
    std::packaged_task<Result()> task{std::move(work)};
    std::future<Result> result = task.get_future();
    {
      const std::scoped_lock lock{mutex_};
      task_ = std::move(task);
    }
    has_task_.notify_one();
    return result;
  }

 private:
  void serve(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    while (has_task_.wait(lock, stop, [this] { return task_.valid(); })) {
      std::packaged_task<Result()> task = std::move(task_);
      lock.unlock();
      task();
      lock.lock();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any has_task_;
  std::packaged_task<Result()> task_;
  std::jthread thread_{[this](const std::stop_token& stop) { serve(stop); }};
};

}  // namespace aofkit
