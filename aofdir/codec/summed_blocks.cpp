#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/codec/summed_blocks.h>

namespace aofkit {

SummedBlocks::SummedBlocks(const File& file, Offset end)
    : file_(file),
      end_(end),
      block_size_(std::min<ByteCount>(end.value(), kReadWindowSize)),
      slots_(end.value() > 8 * kMiB ? kSlots : 1),
      buffer_(std::make_unique_for_overwrite<char[]>(slots_ * block_size_)) {
  // Where no thread can be started, `next` does the reading itself.
  if (slots_ > 1)
    attempt([this] {
      reader_ = std::jthread{[this](const std::stop_token& stop) { read_ahead(stop); }};
    });
}

void SummedBlocks::fill(std::size_t index) {
  char* const slot = buffer_.get() + index % slots_ * block_size_;
  const std::string_view bytes{
      slot, file_.read_at(read_end_, {slot, std::min<ByteCount>(block_size_, end_ - read_end_)})};
  blocks_.at(index % slots_) = {bytes,
                                std::exchange(checksum_, extend_rdb_checksum(checksum_, bytes))};
  read_end_ += bytes.size();
}

void SummedBlocks::read_ahead(const std::stop_token& stop) {
  std::unique_lock lock{mutex_};
  // The block that was taken last is still in use.
  while (changed_.wait(lock, stop, [this] { return filled_ - taken_ + 1 < slots_; }) &&
         !stop.stop_requested()) {
    const std::size_t index = filled_;
    lock.unlock();
    try {
      fill(index);
      lock.lock();
      ++filled_;
    } catch (...) {
      lock.lock();
      failure_ = std::current_exception();
    }
    changed_.notify_one();
    if (failure_) return;
  }
}

SummedBlocks::Block SummedBlocks::next() {
  if (!reader_.joinable()) {
    fill(0);
    return blocks_.front();
  }
  std::unique_lock lock{mutex_};
  changed_.wait(lock, [this] { return filled_ > taken_ || failure_; });
  if (filled_ == taken_) std::rethrow_exception(failure_);
  const Block block = blocks_.at(taken_++ % slots_);
  // Waking the reader for several blocks at a time saves most of the wake-ups.
  if (filled_ - taken_ < slots_ / 2) changed_.notify_one();
  return block;
}

}  // namespace aofkit
