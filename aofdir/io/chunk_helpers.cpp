#include <algorithm>

#include <pthread.h>
#include <sched.h>

#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/remote_file.h>

namespace aofkit {
namespace {

/// In a container these can be fewer than the machine has. None if the kernel does not say.
cpu_set_t usable_cores() {
  cpu_set_t cores{};
  ::sched_getaffinity(0, sizeof cores, &cores);
  return cores;
}

}  // namespace

std::size_t usable_core_count() {
  const cpu_set_t cores = usable_cores();
  return static_cast<std::size_t>(CPU_COUNT(&cores));
}

Sharing Sharing::for_reading(const File& file, ByteCount size) {
  constexpr ByteCount kSmallestChunk = 8 * kMiB;
  constexpr ByteCount kMostChunks = 64;
  constexpr unsigned kMostThreads = 8;
  const auto chunks = static_cast<unsigned>(std::min(size / kSmallestChunk, kMostChunks));
  if (chunks < 2 || as_remote(file) != nullptr) return {};
  const unsigned threads =
      std::min({static_cast<unsigned>(usable_core_count()), chunks, kMostThreads});
  return threads < 2 ? Sharing{} : Sharing{chunks, threads - 1};
}

std::jthread start_elsewhere(const std::function<void()>& work) {
  std::jthread thread;
  if (!try_quietly([&] { thread = std::jthread{work}; })) return thread;
  // A new thread can queue behind its busy parent for milliseconds while another core is idle.
  const cpu_set_t cores = usable_cores();
  cpu_set_t others = cores;
  CPU_CLR(static_cast<std::size_t>(::sched_getcpu()), &others);
  if (::pthread_setaffinity_np(thread.native_handle(), sizeof others, &others) == 0) {
    ::pthread_setaffinity_np(thread.native_handle(), sizeof cores, &cores);
  }
  return thread;
}

}  // namespace aofkit
