#pragma once

// A replay must not start a countdown again, so expiries are logged as absolute times.

#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// Whether a command of this kind and length can have an expiry that is relative.
bool may_count_down(const CommandFacts& command, std::uint64_t word_count);

/// When the countdown that the command starts at `now` ends, in Unix milliseconds as a word.
/// Nothing if it starts none. Throws a usage Error for an expiry that is not a number.
std::optional<std::string> deadline_in(Words words, Instant now);

/// Encodes a command as a server logs it, with such a deadline in place of the countdown.
void append_with_absolute_expiry(std::string& out, Words words, Instant now);

}  // namespace aofkit
