#pragma once

#include <array>
#include <map>

#include <aofkit/archive/drill/drill_record.h>
#include <aofkit/archive/drill/drill_site.h>

namespace aofkit {

/// What one round has found so far, over all its archives.
struct DrillTally {
  /// For the archive or for the store.
  struct Newest {
    std::size_t restored = 0;
    std::size_t loaded = 0;
    std::uint64_t keys = 0;
    Duration restore_time{};
    Duration load_time{};
  };

  std::size_t archives_with_data = 0;
  std::size_t generations_read = 0;
  ByteCount bytes_read = 0;
  Newest of_archive;
  std::size_t compared = 0;
  std::size_t witnessed = 0;  ///< Of those, against a base from the server itself.
  std::size_t only_loaded = 0;
  std::size_t proven_before = 0;
  std::set<std::string> proven;

  std::size_t stores = 0;
  std::size_t stores_listed = 0;
  std::size_t stores_read_through = 0;
  std::array<Newest, 2> of_stores;
  std::set<UnixTime> kept_loaded;

  std::vector<DrillFault> faults;
  std::map<std::string, std::string> skipped;  ///< The first reason for each kind of work.

  std::set<std::string> warnings;
  // These two by shard.
  std::set<std::pair<std::string, std::string>> steps_not_run;
  std::set<std::pair<std::string, std::string>> generations_kept;

  void skip(const DrillSubject& subject, const std::string& work, const std::string& reason);
  void warn(const DrillSubject& subject, const std::vector<std::string>& texts);
  void add_fault(const DrillSubject& subject, DrillFault fault);

  /// `earlier` with this round's result. Its faults stay if they were not looked for again.
  [[nodiscard]] DrillRecord as_record(DrillRecord earlier, bool is_drill, Instant now,
                                      Duration took) const;
};

}  // namespace aofkit
