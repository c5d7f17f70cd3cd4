#pragma once

#include <span>
#include <string>
#include <string_view>

#include <aofkit/core/units.h>

namespace aofkit {

/// Encodes a command, with any expiry that is relative to `now` made absolute, so that a replay
/// does not start the countdown again. Throws a usage Error for an expiry that is not a number.
void append_with_absolute_expiry(std::string& out, std::span<const std::string_view> words,
                                 Instant now);

}  // namespace aofkit
