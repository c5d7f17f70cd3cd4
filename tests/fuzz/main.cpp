#include <cstdint>

#include "tests/fuzz/targets.h"

// libFuzzer fixes this function's name.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  aofkit::fuzz::FUZZ_TARGET({reinterpret_cast<const char*>(data), size});
  return 0;
}
