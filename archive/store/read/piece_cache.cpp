#include <algorithm>

#include <aofkit/archive/store/read/piece_cache.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostAhead = 8;
constexpr ByteCount kMemoryAhead = 24 * kMiB;

}  // namespace

PieceCache::Slot PieceCache::start(const StoredPart& part, const Piece& piece) {
  return {&piece,
          std::async(std::launch::async, [this, &part, &piece] { return fetch_(part, piece); })};
}

std::shared_future<PieceBytes> PieceCache::piece_of(const StoredPart& part, std::size_t index,
                                                    Offset ahead_until) {
  const std::scoped_lock lock{mutex_};
  const Piece& wanted = part.pieces[index];
  if (previous_.piece == &wanted) return previous_.bytes;
  if (current_.piece != &wanted) {
    previous_ = std::move(current_);
    while (!ahead_.empty() && ahead_.front().piece != &wanted) ahead_.pop_front();
    if (ahead_.empty()) ahead_.push_back(start(part, wanted));
    current_ = std::move(ahead_.front());
    ahead_.pop_front();
  }
  const bool has_arrived = current_.bytes.wait_for(Duration{}) == std::future_status::ready;
  ByteCount memory = has_arrived ? 0 : wanted.stored_size;
  for (std::size_t count = 0; count < kMostAhead && index + 1 + count < part.pieces.size();
       ++count) {
    const Piece& next = part.pieces[index + 1 + count];
    memory += next.span().size() + next.stored_size;
    if (next.begin.at >= ahead_until || memory > kMemoryAhead) break;
    if (count == ahead_.size()) ahead_.push_back(start(part, next));
  }
  return current_.bytes;
}

}  // namespace aofkit
