#pragma once

// One value as `DUMP` gives it and `RESTORE` takes it: a type, the value, an RDB version in two
// bytes, and a checksum in eight.

#include <aofkit/aofdir/convert/reencode.h>

namespace aofkit {

inline constexpr std::size_t kPayloadTrailerSize = 10;

/// The version at its end; nothing if it is too short to have one. `end` may be just its last
/// bytes.
std::optional<RdbVersion> payload_version(std::string_view end);

/// Nothing unless its checksum holds. The value is a view into `payload`.
std::optional<StoredValue> read_payload(std::string_view payload);

/// Makes `payload`. Returns what in the value the fitting's version has no way to hold, if
/// anything.
std::optional<std::string_view> make_payload(StoredValue value, const Fitting& fitting,
                                             std::string& payload, Losses& losses);

}  // namespace aofkit
