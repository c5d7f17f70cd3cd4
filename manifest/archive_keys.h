#pragma once

// What aofkit adds to the manifest of an archive. docs/archive-format.md says what each key means.

#include <aofkit/manifest/manifest.h>

namespace aofkit {

namespace archive_key {
inline constexpr std::string_view kVersion = "aofkit-archive";
inline constexpr std::string_view kCrc = "aofkit-crc64";
inline constexpr std::string_view kFrom = "aofkit-from";
inline constexpr std::string_view kTo = "aofkit-to";
inline constexpr std::string_view kBreak = "aofkit-break";
inline constexpr std::string_view kGap = "aofkit-gap";
inline constexpr std::string_view kSourceIncr = "aofkit-source-incr";
inline constexpr std::string_view kAttempt = "aofkit-attempt";
inline constexpr std::string_view kMended = "aofkit-mended";
inline constexpr std::string_view kDropping = "aofkit-dropping";
}  // namespace archive_key

inline constexpr int kArchiveVersion = 1;

/// The manifest of an archive that has no generation yet.
Manifest new_archive_manifest();

bool is_archive(const Manifest& manifest);

/// Throws if the manifest is that of an archive in a format that this release does not know.
void require_known_archive_version(const Manifest& manifest);

Entry without_archive_keys(Entry entry);

/// The values that `time_key` and `gap_of` read.
std::string key_value(UnixTime time);
std::string key_value(TimeRange gap);

std::optional<UnixTime> time_key(const Entry& entry, std::string_view key);
std::optional<TimeRange> gap_of(const Entry& incr);

}  // namespace aofkit
