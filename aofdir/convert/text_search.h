#pragma once

#include <aofkit/aofdir/codec/value_input.h>
#include <aofkit/aofdir/loader.h>

namespace aofkit {

/// Whether a value holds this text, decoded. Throws an `RdbFault` if it is damaged.
bool holds_text(const ValueSource& value, std::string_view text);

/// Whether a word that is no key does, or the value in a `RESTORE`.
bool holds_text(const Command& command, std::string_view text);

}  // namespace aofkit
