#pragma once

#include <sched.h>

namespace aofkit {

/// The cores that this thread may run on, which in a container can be fewer than the machine has.
inline unsigned usable_cores() {
  cpu_set_t cores;
  return ::sched_getaffinity(0, sizeof cores, &cores) == 0
             ? static_cast<unsigned>(CPU_COUNT(&cores))
             : 1;
}

}  // namespace aofkit
