#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace aofkit {

/// Makes `out` the `size` bytes that `packed` stands for. False if it stands for anything else.
/// Debian has no static liblzf, which the static programs would need.
bool expand_lzf(std::string_view packed, std::uint64_t size, std::string& out);

}  // namespace aofkit
