#include <algorithm>
#include <array>

#include <aofkit/archive/store/ship/joining.h>

namespace aofkit {
namespace {

constexpr std::size_t kJoinedAtOnce = 32;
// Each round stores its bytes once more, which is worth it only where pieces are small.
constexpr std::array kLargestJoins{kMiB, kLargestPiece};

}  // namespace

std::vector<Joinable> joined_with(std::vector<Joinable> tail, Joinable next, Offset end) {
  while (next.joins < kLargestJoins.size() && tail.size() >= kJoinedAtOnce - 1) {
    const auto first = tail.end() - (kJoinedAtOnce - 1);
    const bool are_alike = std::all_of(
        first, tail.end(), [&next](const Joinable& piece) { return piece.joins <= next.joins; });
    if (!are_alike || end - first->begin.at > kLargestJoins.at(next.joins)) break;
    next = {first->begin, first->crc, static_cast<std::uint8_t>(next.joins + 1)};
    tail.erase(first, tail.end());
  }
  tail.push_back(next);
  if (tail.size() > kLongestTail) tail.erase(tail.begin());
  return tail;
}

}  // namespace aofkit
