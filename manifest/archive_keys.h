#pragma once

// What aofkit adds to the manifest of an archive. No other file knows how these keys are spelt;
// docs/archive-format.md says what each means.

#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// Why a generation does not continue the one before.
enum class BreakReason { missed_rewrite, source_diverged, no_position, full_sync, damaged, other };

std::string_view to_string(BreakReason reason);

/// How the wall clock stood to the machine's uptime.
struct ClockLine {
  std::string boot_id;
  Instant boot_time;  ///< The wall clock less the uptime, which only a step changes.
};

/// The end of a gap that has not ended yet.
inline constexpr UnixTime kOpenEnd{std::chrono::seconds{0xFFFF'FFFF}};

/// One entry's keys. A key that is absent, or cannot be read, is empty here.
struct ArchiveKeys {
  std::optional<std::string> crc;
  std::optional<UnixTime> from;
  std::optional<UnixTime> to;
  std::optional<BreakReason> break_reason;
  std::optional<TimeRange> gap;
  std::optional<Seq> source_incr;
  std::optional<UnixTime> attempt;
  std::optional<ClockLine> clock;
  std::optional<Duration> step;
  std::vector<TimeRange> doubts;
  std::vector<std::string> replaced_ids;
  /// The first second that the damage reaches; 0 for all of the part.
  std::optional<UnixTime> damaged_from;
  std::optional<std::string> source;
  std::optional<std::string> server;
  bool is_mended = false;
  bool is_dropping = false;
};

ArchiveKeys keys_of(const Entry& entry);

/// Sets the keys that are not empty, and leaves the others as they are.
void add_keys(Entry& entry, const ArchiveKeys& keys);

/// Takes away what describes the part's last bytes, for when those are cut.
void unseal(Entry& entry);

/// Makes this entry the base of an archive in the current format.
void mark_as_archive_base(Entry& base);

Entry without_archive_keys(Entry entry);

/// The manifest of an archive that has no generation yet.
Manifest new_archive_manifest();

bool is_archive(const Manifest& manifest);

/// Throws if the manifest is that of an archive in a format that this release does not know.
void require_known_archive_version(const Manifest& manifest);

}  // namespace aofkit
