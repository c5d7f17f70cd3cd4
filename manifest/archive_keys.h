#pragma once

// What aofkit adds to the manifest of an archive. docs/archive-format.md says what each key means.
// Only archive/ reads them; all other code asks archive_format.h.

#include <array>

#include <aofkit/manifest/archive_format.h>

namespace aofkit {

/// Why a generation does not continue the one before.
enum class BreakReason {
  missed_rewrite,
  source_diverged,
  no_position,
  full_sync,
  damaged,
  not_shipped,
  separate_copy,
  other
};

std::string_view to_string(BreakReason reason);

enum class BaseMaker { unknown, server, scratch_server };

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
  std::optional<Duration> taken;  ///< When a base was taken in, since 1970.
  std::optional<BaseMaker> maker;
  std::optional<Loading> loads;
  bool is_mended = false;
  bool is_dropping = false;
  /// On a base: the generation stands alone, with only the seconds that it had when it was thinned.
  bool is_thinned = false;
  /// There, for each tier: the first and the last second that it is kept for.
  std::array<std::optional<TimeRange>, 3> tier_spans;

  [[nodiscard]] bool is_refused_as_it_is() const { return loads && loads != Loading::as_it_is; }
};

ArchiveKeys keys_of(const Entry& entry);

/// Sets the keys that are not empty, and leaves the others as they are.
void add_keys(Entry& entry, const ArchiveKeys& keys);

void forget_tiers(Entry& base);

/// Takes away what describes the part's last bytes.
void unseal(Entry& entry);

}  // namespace aofkit
