#pragma once

// The ways in which a server packs a small collection into one string.

#include <functional>
#include <string_view>

namespace aofkit {

enum class Packing { listpack, ziplist, zipmap, intset };

/// Hands over each entry in order, a number as its digits. A view lasts for its call only. Throws
/// an `RdbFault` if the bytes are not packed that way.
void for_each_packed(Packing packing, std::string_view bytes,
                     const std::function<void(std::string_view)>& visit);

}  // namespace aofkit
