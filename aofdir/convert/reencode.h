#pragma once

#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/convert/conversion.h>

namespace aofkit {

/// Writes a key, from its type on, in an encoding that `version` has. Returns what in the value
/// that version has no way to hold, if anything; the output is then of no use.
std::optional<std::string_view> reencode(RdbItems& items, const RdbItem& key, RdbVersion version,
                                         RdbOutput& out, Losses& losses);

}  // namespace aofkit
