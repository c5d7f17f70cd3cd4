#pragma once

#include <aofkit/core/error.h>

namespace aofkit {

/// Runs `work`, and states the origin of any Error from it that does not state its own.
template <class Work>
decltype(auto) with_origin(Origin origin, Work work) {
  try {
    return work();
  } catch (Error& error) {
    error.attribute_to(origin);
    throw;
  }
}

}  // namespace aofkit
