#pragma once

// Sharing the reading of one file between cores.

#include <atomic>
#include <deque>
#include <future>
#include <optional>
#include <thread>
#include <vector>

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

struct Sharing {
  unsigned chunks = 1;
  /// With none, the caller does their work itself beforehand, so that a test sees all of it used.
  unsigned helpers = 0;

  /// By the size, and by the cores that this thread may run on. A remote file is not shared.
  static Sharing for_reading(const File& file, ByteCount size);
};

/// The cores that this thread may run on.
std::size_t usable_core_count();

/// Starts `work` on another core than the caller's. Not joinable if no thread can be had.
std::jthread start_elsewhere(const std::function<void()>& work);

/// Threads that work through the chunks of a span from the last one back, while the caller goes
/// through them from the first on. They meet wherever their speeds bring them.
template <class Result>
class ChunkHelpers {
 public:
  ChunkHelpers(Span span, Sharing sharing, const std::function<std::optional<Result>(Span)>& work) {
    const ByteCount size = span.size() / sharing.chunks;
    for (unsigned chunk = 1; chunk < sharing.chunks; ++chunk) {
      const Offset begin = span.begin + size * chunk;
      chunks_.emplace_back(Span{begin, chunk + 1 < sharing.chunks ? begin + size : span.end}, work);
    }
    if (sharing.helpers == 0) help();
    while (threads_.size() < sharing.helpers) {
      threads_.push_back(start_elsewhere([this] { help(); }));
    }
  }
  ChunkHelpers(const ChunkHelpers&) = delete;
  ChunkHelpers& operator=(const ChunkHelpers&) = delete;
  /// Waits only for the chunks that have been begun.
  ~ChunkHelpers() {
    for (Chunk& chunk : chunks_) chunk.is_claimed = true;
  }

  /// Where the next chunk starts; nothing after the last. The very first is the caller's own.
  [[nodiscard]] std::optional<Offset> next_begin() const {
    return taken_ < chunks_.size() ? std::optional{chunks_[taken_].begin} : std::nullopt;
  }

  /// What a helper makes of that chunk, or throws. Nothing if it is left to the caller.
  std::optional<Result> take() {
    Chunk& chunk = chunks_[taken_++];
    return chunk.is_claimed.exchange(true) ? chunk.result.get() : std::nullopt;
  }

 private:
  struct Chunk {
    Chunk(Span span, const std::function<std::optional<Result>(Span)>& work)
        : begin(span.begin), task([span, work] { return work(span); }), result(task.get_future()) {}

    Offset begin;
    std::packaged_task<std::optional<Result>()> task;
    std::future<std::optional<Result>> result;
    std::atomic<bool> is_claimed = false;
  };

  void help() {
    for (auto chunk = chunks_.rbegin(); chunk != chunks_.rend(); ++chunk) {
      if (!chunk->is_claimed.exchange(true)) chunk->task();
    }
  }

  std::deque<Chunk> chunks_;
  std::size_t taken_ = 0;
  std::vector<std::jthread> threads_;
};

}  // namespace aofkit
