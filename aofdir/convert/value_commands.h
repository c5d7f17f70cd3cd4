#pragma once

#include <span>

#include <aofkit/aofdir/codec/stored_value.h>

namespace aofkit {

using TakeWords = std::function<void(std::span<const std::string_view>)>;

/// Hands over the commands that build the value under `key`, in the forms of Redis 7.4. False,
/// with none handed over, if no commands can.
bool spell_as_commands(std::string_view key, const StoredValue& value, const TakeWords& take);

}  // namespace aofkit
