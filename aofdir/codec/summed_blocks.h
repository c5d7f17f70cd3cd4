#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// Hands out a file's blocks in order, each with the RDB checksum of all before it. For a large
/// file, another thread reads and sums a few blocks ahead.
class SummedBlocks {
 public:
  struct Block {
    std::string_view bytes;  ///< Empty at the end. They last until the next call.
    std::uint64_t checksum_before = 0;
  };

  SummedBlocks(const File& file, Offset end);

  SummedBlocks(const SummedBlocks&) = delete;
  SummedBlocks& operator=(const SummedBlocks&) = delete;
  ~SummedBlocks();

  Block next();

 private:
  // Each page of buffer costs a fault, so more and larger blocks measure slower.
  static constexpr std::size_t kSlots = 4;

  void fill(std::size_t index);
  void read_ahead();
  template <class Condition>
  void wait_until(Condition holds);
  void announce();

  const File& file_;
  Offset end_;
  std::size_t block_size_;
  std::size_t slots_;
  std::unique_ptr<char[]> buffer_;
  std::array<Block, kSlots> blocks_;
  Offset read_end_;
  std::uint64_t checksum_ = 0;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<std::size_t> filled_ = 0;
  std::atomic<std::size_t> taken_ = 0;
  std::atomic<bool> is_over_ = false;
  std::exception_ptr failure_;
  std::jthread reader_;
};

}  // namespace aofkit
