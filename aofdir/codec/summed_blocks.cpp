#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/summed_blocks.h>
#include <aofkit/aofdir/io/cores.h>

namespace aofkit {

SummedBlocks::SummedBlocks(const File& file, Offset end)
    : file_(file),
      end_(end),
      block_size_(std::min<ByteCount>(end.value(), 128 * kKiB)),
      slots_(end.value() > 8 * kMiB && usable_cores() > 1 ? kSlots : 1),
      buffer_(std::make_unique_for_overwrite<char[]>(slots_ * block_size_)) {
  // Where no thread can be started, `next` does the reading itself.
  if (slots_ > 1) attempt([this] { reader_ = std::jthread{[this] { read_ahead(); }}; });
}

SummedBlocks::~SummedBlocks() {
  is_over_ = true;
  announce();
}

void SummedBlocks::fill(std::size_t index) {
  char* const slot = buffer_.get() + index % slots_ * block_size_;
  const std::string_view bytes{
      slot, file_.read_at(read_end_, {slot, std::min<ByteCount>(block_size_, end_ - read_end_)})};
  blocks_.at(index % slots_) = {bytes,
                                std::exchange(checksum_, extend_rdb_checksum(checksum_, bytes))};
  read_end_ += bytes.size();
}

/// A block takes about as long as a wake-up does, so a short spin comes first.
template <class Condition>
void SummedBlocks::wait_until(Condition holds) {
  const auto patience = std::chrono::steady_clock::now() + std::chrono::microseconds{50};
  while (std::chrono::steady_clock::now() < patience) {
    if (holds()) return;
  }
  std::unique_lock lock{mutex_};
  changed_.wait(lock, holds);
}

void SummedBlocks::announce() {
  const std::scoped_lock lock{mutex_};
  changed_.notify_one();
}

void SummedBlocks::read_ahead() {
  try {
    for (;; announce()) {
      // The block that was taken last is still in use.
      wait_until([this] { return filled_ - taken_ + 1 < slots_ || is_over_; });
      if (is_over_) return;
      fill(filled_);
      ++filled_;
    }
  } catch (...) {
    failure_ = std::current_exception();
    is_over_ = true;
    announce();
  }
}

SummedBlocks::Block SummedBlocks::next() {
  if (!reader_.joinable()) {
    fill(0);
    return blocks_.front();
  }
  wait_until([this] { return filled_ > taken_ || is_over_; });
  if (filled_ == taken_) std::rethrow_exception(failure_);
  const Block block = blocks_.at(taken_ % slots_);
  ++taken_;
  announce();
  return block;
}

}  // namespace aofkit
