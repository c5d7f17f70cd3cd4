#pragma once

// Sizes, durations and times as people type and read them. The parsers throw a usage Error.

#include <string>
#include <string_view>

#include <aofkit/core/units.h>

namespace aofkit {

/// Redis's units, in any case: `k`, `m`, `g`, `t` count in 1000s and `kb`, `mb`, `gb`, `tb` in
/// 1024s.
ByteCount parse_size(std::string_view text);

/// One or more of `500ms`, `30s`, `5m`, `12h`, `7d` and `2w`, as in `1h30m` or `2 hours`.
Duration parse_duration(std::string_view text);

/// RFC 3339, Unix seconds, local `2026-12-21 14:30:00`, `14:30` or `yesterday 14:30`, `10m ago` or
/// `now`.
UnixTime parse_time(std::string_view text, Instant now);

std::string format_size(ByteCount size);
std::string format_duration(Duration duration);

/// RFC 3339, in UTC.
std::string format_time(UnixTime time);
std::string format_range(TimeRange range);

/// "1 file", "2 files".
std::string counted(std::uint64_t count, std::string_view noun);

}  // namespace aofkit
