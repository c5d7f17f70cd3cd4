#pragma once

#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// Writes commands that `target` knows, and that have the effect of this one, which it does not.
/// False if there are none. A server logs a conditional command only if its condition held.
bool write_older_form(const CommandFacts& facts, Words words, const ServerVersion& target,
                      const Sink& write, Losses& losses);

}  // namespace aofkit
