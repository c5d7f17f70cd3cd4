#pragma once

// The ways in which a server packs a small collection into one string.

#include <functional>
#include <optional>
#include <string>
#include <string_view>

namespace aofkit {

enum class Packing { listpack, ziplist, zipmap, intset };

/// Hands over each entry in order, a number as its digits. A view lasts for its call only. Throws
/// an `RdbFault` if the bytes are not packed that way.
void for_each_packed(Packing packing, std::string_view bytes,
                     const std::function<void(std::string_view)>& visit);

/// A listpack's entry ends in its own size. For three sizes, of which 16,383 is the least, older
/// servers spend a byte more on that than newer ones. Each misreads the other's, and may crash.
enum class Trailers { wide, narrow };
inline constexpr std::size_t kLeastEdgeSize = 16'383;

/// The same listpack for a server of that kind. Nothing if it suits that server already.
std::optional<std::string> with_trailers(std::string_view listpack, Trailers trailers);

}  // namespace aofkit
