#pragma once

// For those who read a store as files.

#include <aofkit/core/error.h>

namespace aofkit {

/// An object is in a storage class that cannot be read at once.
struct ColdObject : Error {
  using Error::Error;
};

}  // namespace aofkit
