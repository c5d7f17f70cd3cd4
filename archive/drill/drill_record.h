#pragma once

#include <set>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/timeline/time_set.h>

namespace aofkit {

// Steps of a drill, as its record names them.
inline constexpr const char* kReadingChecksums = "reading the checksums";
inline constexpr const char* kAgeOfArchive = "the age of the newest second";
inline constexpr const char* kAgeOfStore = "the age of the store's newest second";

/// It names no key and quotes no value, so that it can be shown to anyone.
struct DrillFault {
  std::string shard;       ///< Empty outside a cluster.
  std::string generation;  ///< Its first file in the archive, if it is about one.
  bool is_in_store = false;
  /// It keeps the newest second from being restored, while that generation is the current one.
  bool is_of_newest = false;
  std::string text;
  std::string step;  ///< That found it. It stands until that step has been run again.

  TimeSet seconds;        ///< Those that a store has lost by it, where no generation is named.
  std::size_t store = 0;  ///< Which, if there are two.

  /// The data is sound, and only too old.
  [[nodiscard]] bool is_of_age() const { return step == kAgeOfArchive || step == kAgeOfStore; }
  /// A sound copy of the same files has it too.
  [[nodiscard]] bool is_in_content() const { return !is_in_store && step != kReadingChecksums; }
  bool operator==(const DrillFault&) const = default;
};

/// The last time that a server loaded the newest second of every archive.
struct LastLoad {
  Instant at;
  std::uint64_t keys = 0;
  Duration recovery_time{};

  bool operator==(const LastLoad&) const = default;
};

/// What aofd's last drill or reading of the checksums found, and what it carries on from earlier
/// ones.
struct DrillRecord {
  bool is_drill = false;  ///< Otherwise only the checksums were read.
  Instant finished;
  Duration took{};
  std::vector<std::string> verified;
  std::vector<std::string> skipped;  ///< Each with its reason.
  std::vector<std::string> warnings;
  std::vector<DrillFault> faults;

  std::optional<Instant> last_drill;
  std::optional<LastLoad> last_load;
  std::optional<Instant> store_read_through;
  std::set<std::string> proven;  ///< Sealed generations that need no second replay.
  std::uint64_t drills = 0;      ///< So far. It picks the kept second to load.

  bool operator==(const DrillRecord&) const = default;
};

/// From the archive's `dir`. Nothing if there is none; throws a `damaged` Error if it makes no
/// sense.
std::optional<DrillRecord> read_drill_record(FileSystem& files, const Path& dir);

/// Replaces it, durably. The caller must be the archive's writer.
void write_drill_record(FileSystem& files, const Path& dir, const DrillRecord& record);

}  // namespace aofkit
