#pragma once

// Small pieces are joined as they age, at no extra request: every 32nd starts further back, and
// so holds the 31 before it again. A reader then takes that one.

#include <vector>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/archive/store/layout/object_names.h>

namespace aofkit {

/// A piece that a later one may be joined with.
struct Joinable {
  Joint begin;
  Crc64 crc;  ///< Of the part before it.
  std::uint8_t joins = 0;
};

/// `tail` is the last pieces that make up a part, and `next` is about to follow them up to `end`.
/// Returns the new tail, whose last is what to ship in its place.
std::vector<Joinable> joined_with(std::vector<Joinable> tail, Joinable next, Offset end);

/// No piece further back than this is ever joined.
inline constexpr std::size_t kLongestTail = 96;

}  // namespace aofkit
