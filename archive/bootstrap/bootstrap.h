#pragma once

#include <aofkit/aofdir/claim.h>
#include <aofkit/archive/cluster/restore/history_restore.h>

namespace aofkit {

struct BootstrapOptions {
  /// Is called only if the data must come from there.
  std::function<HistoryReader()> open_source;
  std::optional<Path> archive;  ///< That feeds the source, and is taken instead if it is no older.
  bool allows_empty = false;    ///< If the source is in reach, and has never been used.
  bool prefers_source = false;  ///< To damaged files, which are then set aside.
  bool has_names = false;       ///< Those of the location count, and not those in the source.
  std::optional<ServerVersion> target;
  std::string shard;  ///< See `choose_own_shard`.
  ClaimOptions claim;
  CopyOptions copy;
};

enum class FoundAtStart { data, nothing, damage };

struct Bootstrapped {
  FoundAtStart found = FoundAtStart::data;
  Plan plan;
  bool is_restored = false;
  std::optional<UnixTime> restored_second;
  std::optional<Path> saved_in;  ///< What was cut, or set aside.
  std::string loads_text;        ///< Empty in a dry run that would change something.
};

/// Makes a server's dir ready for its start, or throws. Data that is there wins, and is repaired
/// and upgraded where that loses no committed command. Stopped at any point, it can be run again.
Bootstrapped bootstrap(FileSystem& files, const Location& location,
                       const BootstrapOptions& options);

}  // namespace aofkit
