#pragma once

// The spelling of age's keys, as in BIP 173 but of any length.

#include <optional>
#include <string>
#include <string_view>

namespace aofkit {

/// In lower case. `label` is what stands before the "1".
std::string to_bech32(std::string_view label, std::string_view bytes);

/// Nothing if the label, a letter or the checksum is wrong, or the letter case is mixed.
std::optional<std::string> from_bech32(std::string_view label, std::string_view text);

}  // namespace aofkit
