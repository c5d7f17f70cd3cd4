#include <algorithm>

#include <aofkit/aofdir/codec/lzf.h>

namespace aofkit {

bool expand_lzf(std::string_view packed, std::uint64_t size, std::string& out, std::uint64_t most) {
  // Three bytes repeat 264 at most.
  constexpr std::uint64_t kBestRatio = 88;
  if (size / kBestRatio > packed.size()) return false;
  most = std::min(size, most);
  out.resize(most);
  char* const to = out.data();
  return follow_lzf(
      packed, size,
      [to, most](std::uint64_t at, std::string_view bytes) {
        if (at < most) bytes.copy(to + at, most - at);
      },
      [to, most](std::uint64_t at, std::size_t distance, std::size_t count) {
        const std::uint64_t end = std::min(at + count, most);
        if (distance == 1 && at < end) {
          std::fill(to + at, to + end, to[at - 1]);
          return;
        }
        for (; at < end; ++at) to[at] = to[at - distance];
      });
}

}  // namespace aofkit
