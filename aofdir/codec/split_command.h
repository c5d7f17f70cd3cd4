#pragma once

#include <string_view>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

/// The number in a count or length line.
ByteCount size_in_line(std::string_view line);
/// The words of one command that the scanner has accepted, as views into `bytes`.
void split_command(std::string_view bytes, std::vector<std::string_view>& words);

}  // namespace aofkit
