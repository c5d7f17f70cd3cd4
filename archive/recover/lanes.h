#pragma once

#include <deque>
#include <future>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/recover/live_server.h>

namespace aofkit {

/// Runs batches over two connections at once, so that the server has work while one of them reads
/// its replies. All calls are from one thread, and so are those that it makes but for a `Work`.
class Lanes {
 public:
  using Done = std::function<void()>;
  /// Runs on a thread of its own. What it returns is called in the order of starting.
  using Work = std::function<Done(LiveServer&)>;

  Lanes(const Endpoint& server, const Clock& clock, Progress progress, LiveServer::Use use)
      : progress_(std::move(progress)) {
    for (int lane = 0; lane < 2; ++lane) {
      servers_.emplace_back(server, clock, until_stopped(stop_.get_token()), use);
    }
  }
  Lanes(const Lanes&) = delete;
  Lanes& operator=(const Lanes&) = delete;
  ~Lanes() { stop_.request_stop(); }

  /// Waits for a lane. It throws what an earlier `Work` threw.
  void start(Work work) {
    if (running_.size() == servers_.size()) finish_oldest();
    running_.push_back(std::async(std::launch::async, std::move(work),
                                  std::ref(servers_[started_++ % servers_.size()])));
  }

  /// For a `Work` that waits.
  [[nodiscard]] std::stop_token stop_token() const { return stop_.get_token(); }

  void finish() {
    while (!running_.empty()) finish_oldest();
  }

 private:
  void finish_oldest() {
    while (running_.front().wait_for(std::chrono::milliseconds{100}) != std::future_status::ready) {
      if (progress_) progress_(0, 0);
    }
    std::future<Done> oldest = std::move(running_.front());
    running_.pop_front();
    if (const Done done = oldest.get()) done();
  }

  Progress progress_;
  std::stop_source stop_;
  std::deque<LiveServer> servers_;
  std::size_t started_ = 0;
  std::deque<std::future<Done>> running_;  // Each waits for its thread as it goes.
};

}  // namespace aofkit
