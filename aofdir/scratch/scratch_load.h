#pragma once

// One scratch server's work: it loads some ranges, saves them, and loads what it saved.

#include <aofkit/aofdir/scratch/materialize.h>

namespace aofkit {

/// What all the servers of one replay share.
struct ScratchSetup {
  ScratchProgram program;
  Directives settings;
  CopyPatches patches;
  std::vector<std::string> warnings;  ///< Of where this program may replay wrongly without a word.
  bool is_importing = false;
};

/// Throws a `refused` Error if the settings allow too few databases.
ScratchSetup set_up(const ScratchProgram& program, const std::vector<PartRange>& ranges,
                    const LoadNeeds& needs, const MaterializeOptions& options);

struct Loaded {
  /// In the folder. Nothing if none is needed, or a command was refused and that is not allowed.
  std::optional<Part> snapshot;
  Refusals refusals;
  std::vector<std::string> warnings;
  std::uint64_t keys = 0;
  std::uint64_t expiring_keys = 0;
  ByteCount memory = 0;        ///< By the server's own count.
  ByteCount empty_memory = 0;  ///< How much of that it had before any data.
  Duration load_time{};
  std::size_t loads = 0;

  /// All but the snapshot, as if one server had loaded both.
  void add(const Loaded& more);
};

/// Replaces what is at `folder`. `data_limit` is as for a `ScratchServer`.
Loaded load_in_scratch(const std::vector<PartRange>& ranges, const Path& folder,
                       const ScratchSetup& setup, const MaterializeOptions& options,
                       ByteCount data_limit);

/// Throws for the commands of `ranges` that were refused, unless that is allowed.
Materialized conclude(Loaded loaded, const std::vector<PartRange>& ranges,
                      const ScratchSetup& setup, const MaterializeOptions& options);

}  // namespace aofkit
