#include <algorithm>

#include <pthread.h>
#include <sched.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/helper_threads.h>

namespace aofkit {
namespace {

/// In a container these can be fewer than the machine has. None if the kernel does not say.
cpu_set_t usable_cores() {
  cpu_set_t cores{};
  ::sched_getaffinity(0, sizeof cores, &cores);
  return cores;
}

}  // namespace

unsigned threads_for(ByteCount size) {
  constexpr ByteCount kSmallestShare = 8 * kMiB;
  constexpr int kMostThreads = 8;
  if (size < 2 * kSmallestShare) return 1;
  const cpu_set_t cores = usable_cores();
  const auto most = static_cast<ByteCount>(std::clamp(CPU_COUNT(&cores), 1, kMostThreads));
  return static_cast<unsigned>(std::min(size / kSmallestShare, most));
}

std::jthread start_elsewhere(const std::function<void()>& work) {
  std::jthread thread;
  if (!attempt([&] { thread = std::jthread{work}; })) return thread;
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
