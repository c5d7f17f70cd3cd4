#include <utility>

#include <aofkit/aofdir/codec/lzf.h>

namespace aofkit {

bool expand_lzf(std::string_view packed, std::uint64_t size, std::string& out) {
  // Three bytes repeat 264 at most.
  constexpr std::uint64_t kBestRatio = 88;
  if (size / kBestRatio > packed.size()) return false;
  out.resize(size);
  std::size_t done = 0;
  const auto take = [&packed] {
    return std::size_t{static_cast<std::uint8_t>(std::exchange(packed, packed.substr(1)).front())};
  };
  while (!packed.empty()) {
    const std::size_t control = take();
    if (control < 32) {
      const std::size_t literals = control + 1;
      if (literals > packed.size() || literals > size - done) return false;
      done += packed.copy(&out[done], literals);
      packed.remove_prefix(literals);
      continue;
    }
    std::size_t repeats = (control >> 5U) + 2;
    if (packed.size() < (repeats == 9 ? 2U : 1U)) return false;
    if (repeats == 9) repeats += take();
    const std::size_t distance = ((control & 31U) << 8U) + take() + 1;
    if (distance > done || repeats > size - done) return false;
    for (; repeats > 0; --repeats, ++done) out[done] = out[done - distance];
  }
  return done == size;
}

}  // namespace aofkit
