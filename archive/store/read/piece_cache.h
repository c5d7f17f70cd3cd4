#pragma once

#include <deque>
#include <future>
#include <mutex>

#include <aofkit/archive/store/read/as_archive.h>

namespace aofkit {

struct PieceBytes {
  std::unique_ptr<char[]> buffer;
  std::size_t size = 0;

  [[nodiscard]] std::string_view view() const { return {buffer.get(), size}; }
};

/// The two pieces that were read last, and those that are being fetched ahead, each on a thread.
class PieceCache {
 public:
  using Fetch = std::function<PieceBytes(const StoredPart&, const Piece&)>;

  explicit PieceCache(Fetch fetch) : fetch_(std::move(fetch)) {}

  /// Also starts on the pieces after it that begin before `ahead_until`, as far as memory allows.
  /// The part must outlive the cache.
  std::shared_future<PieceBytes> piece_of(const StoredPart& part, std::size_t index,
                                          Offset ahead_until);

 private:
  struct Slot {
    const Piece* piece = nullptr;
    std::shared_future<PieceBytes> bytes;
  };

  Slot start(const StoredPart& part, const Piece& piece);

  Fetch fetch_;
  std::mutex mutex_;
  Slot current_;
  Slot previous_;
  std::deque<Slot> ahead_;
};

}  // namespace aofkit
